"""A sweep over seeds: its means with their standard deviations, and its switching probability."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mellg.errors import InputError
from mellg.output.analysis.ensembles import sample_column, switching
from mellg.output.pictures.charts.panels import Curve, Panel, Style
from mellg.output.pictures.curves.abscissa import abscissa_for
from mellg.output.pictures.curves.columns import MAGNETISATION, family_of
from mellg.output.pictures.curves.selection import Entry, sweep_label, swept_keys
from mellg.output.pictures.quantities import Quantity, column_quantity
from mellg.output.store.stored_run import StoredRun

_TIME = column_quantity("t")


class _Ensemble(NamedTuple):
    """Runs that differ only in their seed."""

    entry: Entry  # stands for them all: the first, without the seed in its label and values
    runs: list[StoredRun]


def _is_seed(key: str) -> bool:
    return key.replace(" ", "").lower() == "initial.seed"


def is_ensemble(entries: Sequence[Entry], x: str | None) -> bool:
    """Return whether to draw statistics over seeds instead of each run.

    That needs a sweep over seeds, and on the x axis either time or another key of the sweep.
    """
    keys = swept_keys(entries)
    if len(entries) < 2 or not any(_is_seed(key) for key in keys):
        return False
    if x is None or x == "t":
        return True
    return x in keys and not _is_seed(x)


def _without_seed(entry: Entry) -> Entry:
    """Return the entry of a sweep's point as it would be if the seed were not varied."""
    assert entry.point
    values = {key: value for key, value in entry.point.values.items() if not _is_seed(key)}
    return Entry(entry.run, sweep_label(values, entry.run), replace(entry.point, values=values))


def _group_into_ensembles(entries: Sequence[Entry]) -> list[_Ensemble]:
    """Group the runs by the values of all keys but the seed.

    Unfinished runs would cut the others short, so they count only where none has finished.
    """
    groups: dict[str, list[Entry]] = {}
    for entry in map(_without_seed, entries):
        groups.setdefault(entry.label, []).append(entry)
    ensembles = []
    for members in groups.values():
        runs = [member.run for member in members]
        finished = [run for run in runs if run.status == "done"]
        ensembles.append(_Ensemble(members[0], finished or runs))
    return ensembles


def _mean_curve(ensemble: _Ensemble, name: str) -> Curve:
    """Return the mean of a column against time, in a band of ± one sample standard deviation."""
    t, values = sample_column(ensemble.runs, name)
    mean = values.mean(axis=0)
    deviation = values.std(axis=0, ddof=min(1, len(values) - 1))  # zero for a single run
    return Curve(ensemble.entry.label, name, t, mean, band=(mean - deviation, mean + deviation))


def _mean_panels(ensembles: Sequence[_Ensemble], names: Sequence[str]) -> list[Panel]:
    """Return a panel of the ensembles' means for each column. The first says how many runs."""
    panels = []
    for name in names:
        curves = [_mean_curve(ensemble, name) for ensemble in ensembles]
        panels.append(Panel(_TIME, column_quantity(name), curves))
    sizes = [len(ensemble.runs) for ensemble in ensembles]
    count = str(max(sizes))
    if min(sizes) < max(sizes):
        count = f"{min(sizes)} to {count}"
    panels[0] = replace(panels[0], title=f"mean ± standard deviation of {count} runs")
    return panels


def _switching_panel(ensembles: Sequence[_Ensemble], columns: Sequence[str]) -> Panel | None:
    """Return the switching probability against time, or None if the mean starts at zero.

    The first of `columns` that is a component of m tells what has switched, or else the mean m.
    """
    column = next((name for name in columns if family_of(name) is MAGNETISATION), None)
    curves = []
    for ensemble in ensembles:
        try:
            result = switching(ensemble.runs, column)
        except InputError:
            return None
        interval = (result.low, result.high)
        curves.append(Curve(ensemble.entry.label, "", result.t, result.probability, band=interval))
    title = f"{column or 'mean m'} reversed, with the 95% interval"
    return Panel(_TIME, Quantity("switching probability"), curves, title=title)


def _final_value_panel(panel: Panel, ensembles: Sequence[_Ensemble], key: str | None) -> Panel:
    """Return the end of each ensemble's curve and band in `panel`, against a key of the sweep."""
    axis = abscissa_for([ensemble.entry for ensemble in ensembles], key)
    final_rows = []
    for curve in panel.curves:
        assert curve.band
        low, high = curve.band
        final_rows.append((curve.y[-1], low[-1], high[-1]))
    finals = np.array(final_rows)
    curves = []
    for label, indices in axis.entries_by_curve().items():
        y, low, high = finals[indices].T
        curves.append(Curve(label, "", axis.positions[indices], y, band=(low, high)))
    quantity = replace(panel.y, name=f"final {panel.y.name}")
    return Panel(axis.quantity, quantity, curves, Style.MARKED_LINES, axis.ticks, panel.title)


def ensemble_panels(entries: Sequence[Entry], columns: Sequence[str], x: str | None) -> list[Panel]:
    """Return the means of the columns, by default of m, and the switching probability.

    They are drawn against time, unless `x` names a key of the sweep: then their final values are
    drawn against that key.
    """
    ensembles = _group_into_ensembles(entries)
    panels = _mean_panels(ensembles, columns or ("mx", "my", "mz"))
    probability = _switching_panel(ensembles, columns)
    if probability is not None:
        panels.append(probability)
    if x not in (None, "t"):
        return [_final_value_panel(panel, ensembles, x) for panel in panels]
    if probability is not None and len(ensembles) > 1:
        panels.append(_final_value_panel(probability, ensembles, None))
    return panels
