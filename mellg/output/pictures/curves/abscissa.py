"""An x axis with a position for each run: the value of a key that a sweep varies, or a label."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.pictures.charts.panels import Curve, Panel, Style
from mellg.output.pictures.curves.selection import Entry, sweep_label, swept_keys
from mellg.output.pictures.quantities import Quantity, key_quantity
from mellg.output.store.sweeps import as_text


@dataclass(frozen=True)
class Abscissa:
    """For each run of a plot, its position on the x axis and the curve that it belongs to."""

    quantity: Quantity
    positions: Floats
    curve_labels: list[str]  # the values of the sweep's other keys
    ticks: Sequence[str] = ()  # names for the positions 0, 1, ... if the axis is categorical

    def entries_by_curve(self) -> dict[str, list[int]]:
        """Return the indices of the runs on each curve, from left to right, by its label."""
        indices: dict[str, list[int]] = {label: [] for label in self.curve_labels}
        for index in np.argsort(self.positions, kind="stable").tolist():
            indices[self.curve_labels[index]].append(index)
        return indices

    def panel(self, y: Quantity, curves: Sequence[Curve]) -> Panel:
        """Return a panel against this axis. Its points are joined unless they are categories."""
        style = Style.POINTS if self.ticks else Style.MARKED_LINES
        return Panel(self.quantity, y, curves, style, self.ticks)


class _ScalarKey(NamedTuple):
    """The dotted key of a number, and its value in each run."""

    key: str
    values: Floats


def _as_scalar_key(key: str, values: list[Any]) -> _ScalarKey | None:
    """Return a key's values as numbers, or None if they cannot be put on a numeric axis.

    Vectors that differ in only one component are reduced to that component and its key.
    """
    try:
        array = np.array(values)
    except ValueError:  # lists of unequal lengths
        return None
    if array.dtype.kind not in "if":
        return None
    if array.ndim == 1:
        return _ScalarKey(key, array.astype(float))
    differing = np.argwhere(np.ptp(array, axis=0) > 0)
    if len(differing) != 1:
        return None
    component = differing[0]
    component_key = ".".join([key, *map(str, component)])
    return _ScalarKey(component_key, array[:, *component].astype(float))


def _side_by_side(entries: Sequence[Entry]) -> Abscissa:
    """Return a categorical axis with each run at a position of its own, under its label."""
    labels = [entry.label for entry in entries]
    positions = np.arange(len(labels), dtype=float)
    return Abscissa(Quantity(""), positions, [""] * len(labels), labels)


def abscissa_for(entries: Sequence[Entry], key: str | None) -> Abscissa:
    """Return the axis of a key that the sweep varies, by default the key with the most values.

    Runs that are not the points of one sweep stand side by side.
    """
    keys = swept_keys(entries)
    if key is not None and key not in keys:
        fix = f"It varies {', '.join(keys)}." if keys else "Leave it out."
        raise InputError("x", f"{key!r} is not a key that a sweep varies here", fix)
    if not keys:
        return _side_by_side(entries)

    points = [entry.point for entry in entries if entry.point]
    if key is None:
        key = max(keys, key=lambda name: len({repr(point.values[name]) for point in points}))
    run = entries[0].run
    case = run.info.get("case", {})
    curve_labels = []
    for point in points:
        others = {name: value for name, value in point.values.items() if name != key}
        curve_labels.append(sweep_label(others, run))
    scalar = _as_scalar_key(key, [point.resolved[key] for point in points])
    if scalar is not None:
        return Abscissa(key_quantity(scalar.key, case), scalar.values, curve_labels)
    texts = [as_text(point.values[key]) for point in points]
    ticks = list(dict.fromkeys(texts))
    positions = np.array([ticks.index(text) for text in texts], float)
    return Abscissa(Quantity(key_quantity(key, case).name), positions, curve_labels, ticks)
