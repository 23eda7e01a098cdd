"""A sweep over seeds: its means with their spread, and how often it switches."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.ensembles import samples, switching
from mellg.output.pictures.curves import columns as kinds
from mellg.output.pictures.curves.charts import Curve, Panel
from mellg.output.pictures.curves.selection import Entry, abscissa, described
from mellg.output.pictures.quantities import Quantity, of_column
from mellg.output.results import Run

type Ensemble = tuple[Entry, list[Run]]  # one member, without its seed, stands for all

_PROBABILITY = Quantity("switching probability")


def _is_seed(key: str) -> bool:
    return key.replace(" ", "").lower() == "initial.seed"


def is_ensemble(entries: Sequence[Entry], x: str | None) -> bool:
    """Whether they come from a sweep over seeds, and `x` leaves room for statistics."""
    keys = {tuple(entry.point.values) if entry.point else () for entry in entries}
    varied = keys.pop()
    suits = x in (None, "t") or (x in varied and not _is_seed(x))
    return len(entries) > 1 and not keys and any(map(_is_seed, varied)) and suits


def _ensembles(entries: Sequence[Entry]) -> list[Ensemble]:
    """Unfinished runs would cut the others short, so they count only where none has finished."""
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        assert entry.point
        others = {key: value for key, value in entry.point.values.items() if not _is_seed(key)}
        label, point = described(others, entry.run), replace(entry.point, values=others)
        groups.setdefault(label, []).append(Entry(entry.run, label, point))
    return [
        (own[0], [e.run for e in own if e.run.status == "done"] or [e.run for e in own])
        for own in groups.values()
    ]


def _spread(ensemble: Ensemble, name: str) -> Curve:
    t, values = samples(ensemble[1], name)
    mean, deviation = values.mean(axis=0), values.std(axis=0, ddof=min(1, len(values) - 1))
    return Curve(ensemble[0].label, name, t, mean, band=(mean - deviation, mean + deviation))


def _probability(ensemble: Ensemble, column: str | None) -> Curve:
    found = switching(ensemble[1], column)
    return Curve(ensemble[0].label, "", found.t, found.probability, band=(found.low, found.high))


def _at_the_end(panel: Panel, ensembles: Sequence[Ensemble], key: str | None) -> Panel:
    """The last value of each ensemble's curve, against a key that the sweep varies."""
    axis, curves = abscissa([entry for entry, _ in ensembles], key), []
    ends: Floats = np.array([[c.y[-1], *(edge[-1] for edge in c.band or ())] for c in panel.curves])
    for group, chosen in axis.members().items():
        y, low, high = ends[chosen].T
        curves.append(Curve(group, "", axis.places[chosen], y, band=(low, high)))
    up = replace(panel.y, name=f"final {panel.y.name}")
    return Panel(axis.quantity, up, curves, "joined", axis.ticks, panel.title)


def ensemble_panels(entries: Sequence[Entry], columns: Sequence[str], x: str | None) -> list[Panel]:
    """With `x`, only final values. The first of `columns` that is of m tells what has switched."""
    ensembles, time = _ensembles(entries), of_column("t")
    fewest, most = (pick(len(runs) for _, runs in ensembles) for pick in (min, max))
    count = f"{most} runs" if fewest == most else f"{fewest} to {most} runs"
    panels = [
        Panel(time, of_column(name), [_spread(ensemble, name) for ensemble in ensembles])
        for name in columns or ("mx", "my", "mz")
    ]
    panels[0] = replace(panels[0], title=f"mean ± standard deviation of {count}")
    column = next((name for name in columns if kinds.kin(name)[0] is kinds.M), None)
    odds = []
    with suppress(InputError):  # a mean that starts at zero cannot switch
        curves = [_probability(ensemble, column) for ensemble in ensembles]
        title = f"{column or 'mean m'} reversed, with the 95% interval"
        odds = [Panel(time, _PROBABILITY, curves, title=title)]
    if x not in (None, "t"):
        return [_at_the_end(panel, ensembles, x) for panel in panels + odds]
    ends = [_at_the_end(panel, ensembles, None) for panel in odds if len(ensembles) > 1]
    return panels + odds + ends
