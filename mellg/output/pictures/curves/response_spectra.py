"""The columns of a frequency response, and their curves against frequency."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.pictures.charts.panels import Curve, Panel, Style
from mellg.output.pictures.curves.selection import Entry
from mellg.output.pictures.quantities import Quantity, column_quantity
from mellg.output.store.stored_run import StoredRun
from mellg.output.store.table import Table, narrower_than_step, select_rows

ABSORBED_POWER = "power_in"
_LOSSES = ("power_gilbert", "power_mechanical")
_NEGLIGIBLE_AMPLITUDE = 1e-3  # relative to the largest of its family
_PEAK_RATIO = 100  # a maximum above this many times the median calls for a logarithmic axis


class _AmplitudeFamily(NamedTuple):
    """The complex amplitudes of one physical quantity, which share a panel."""

    title: str
    pattern: str  # matches their names without _re and _im
    max_curves: int


_AMPLITUDE_FAMILIES = (
    _AmplitudeFamily("m", r"(.+_)?m[xyz]", 4),
    _AmplitudeFamily("u", r"(.+_)?u[xyz]", 4),
    _AmplitudeFamily("current", r".+_current", 1),
)


class _Group(NamedTuple):
    """The quantity on the y axis of one panel, and the names of its curves."""

    quantity: Quantity
    names: list[str]


def response_values(run: StoredRun, table: Table, name: str) -> Floats:
    """Return a column of a table of the run's response, or one derived from a complex amplitude.

    For the columns NAME_re and NAME_im, NAME gives the modulus and NAME_phase the argument.
    """
    if name in table:
        return table[name]
    stem = name.removesuffix("_phase")
    if f"{stem}_re" not in table:
        fix = f"It has {', '.join(table)}. Without _re a name is the size; _phase gives the angle."
        raise InputError(str(run.folder), f"it has no column {name!r}", fix)
    phasors = table[f"{stem}_re"] + 1j * table[f"{stem}_im"]
    if name == stem:
        return np.abs(phasors)
    return np.angle(phasors)


def response_quantity(name: str) -> Quantity:
    """Return the label and unit of what `response_values` gives for this name."""
    if name == ABSORBED_POWER:
        return Quantity("absorbed power", "W")
    if name in _LOSSES:
        return Quantity(name, "W")
    if name.endswith("_phase"):
        return Quantity(name, "rad")
    stem = re.sub(r"_(re|im)$", "", name)
    unit = "A" if stem.endswith("_current") else column_quantity(stem).unit
    if name == stem:
        return Quantity(f"|{name}|", unit)
    return Quantity(name, unit)


def narrow_lines(run: StoredRun) -> Table:
    """Return the rows of lines.csv for resonances narrower than the step between frequencies."""
    lines = run.lines
    narrow = narrower_than_step(lines["frequency"], lines["linewidth"], run.response["frequency"])
    return select_rows(lines, narrow)


def _response_with_peaks(run: StoredRun) -> Table:
    """Return the response in order of frequency, with a row added at each narrow line's peak.

    A line without damping has no finite peak, and is not added.
    """
    lines = narrow_lines(run)
    peaks = select_rows(lines, lines["linewidth"] > 0)
    table = {name: np.concatenate([column, peaks[name]]) for name, column in run.response.items()}
    return select_rows(table, np.argsort(table["frequency"]))


def _strongest_amplitudes(run: StoredRun, table: Table, pattern: str) -> list[str]:
    """Return the names of the amplitudes that match, largest first, without negligible ones."""
    stems = [name.removesuffix("_re") for name in table if name.endswith("_re")]
    peaks = {
        stem: response_values(run, table, stem).max()
        for stem in stems
        if re.fullmatch(pattern, stem)
    }
    # Peaks that agree to about three digits keep the order of their columns. Zero has no logarithm.
    ranked = sorted(peaks, key=lambda stem: -round(np.log(peaks[stem] + 1e-300), 3))
    return [stem for stem in ranked if peaks[stem] > _NEGLIGIBLE_AMPLITUDE * peaks[ranked[0]]]


def _default_groups(run: StoredRun, table: Table, overlaid: bool) -> list[_Group]:
    """Return panels for the absorbed power, and for the largest amplitudes of each family.

    If runs are `overlaid`, each panel has only one column.
    """
    groups = []
    losses = [name for name in _LOSSES if table[name].any()]
    if losses:
        powers = [ABSORBED_POWER]
        if len(losses) > 1 and not overlaid:  # a single loss would repeat the total
            powers += losses
        groups.append(_Group(response_quantity(ABSORBED_POWER), powers))
    for family in _AMPLITUDE_FAMILIES:
        limit = 1 if overlaid else family.max_curves
        names = _strongest_amplitudes(run, table, family.pattern)[:limit]
        if not names:
            continue
        quantity = response_quantity(names[0])
        if len(names) > 1:
            quantity = Quantity(f"amplitude of {family.title}", quantity.unit)
        groups.append(_Group(quantity, names))
    return groups or [_Group(response_quantity(ABSORBED_POWER), [ABSORBED_POWER])]


def _axis_style(curves: Sequence[Curve]) -> Style:
    """Choose a logarithmic y axis for sharp peaks without negative values, or else a linear one."""
    values = np.concatenate([curve.y for curve in curves])
    if values.min() >= 0 and values.max() > _PEAK_RATIO * np.median(curves[0].y) > 0:
        return Style.LOG_LINES
    return Style.LINES


def frequency_panels(entries: Sequence[Entry], columns: Sequence[str]) -> list[Panel]:
    """Return panels of the runs' responses against frequency. The first counts narrow lines."""
    tables = [_response_with_peaks(entry.run) for entry in entries]
    if columns:
        groups = [_Group(response_quantity(name), [name]) for name in columns]
    else:
        groups = _default_groups(entries[0].run, tables[0], overlaid=len(entries) > 1)
    narrow_count = sum(len(narrow_lines(entry.run)["frequency"]) for entry in entries)
    panels: list[Panel] = []
    for quantity, names in groups:
        curves = [
            Curve(entry.label, name, table["frequency"], response_values(entry.run, table, name))
            for entry, table in zip(entries, tables, strict=True)
            for name in names
        ]
        title = ""
        if narrow_count and not panels:
            title = f"{narrow_count} line(s) narrower than the step: see lines.csv"
        x = column_quantity("frequency")
        panels.append(Panel(x, quantity, curves, _axis_style(curves), title=title))
    return panels
