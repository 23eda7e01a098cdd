"""Runs, sweeps and convergence studies as a notebook shows them. Their folders stay as they are."""

from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mellg.case.notebook import in_si
from mellg.errors import InputError
from mellg.markup import Html, folded, remarks, table, tag
from mellg.output.convergence import Convergence
from mellg.output.pictures.curves.selection import Source
from mellg.output.pictures.plots import plot
from mellg.output.pictures.quantities import Quantity, of_column
from mellg.output.results import Run
from mellg.output.sweeps import SWEEP_FILE, describe, read_points

_MOST_ROWS = 40
_MOST_DRAWN = 100  # runs; more would hold up the notebook


def _attempt(part: Callable[[], Html]) -> Html:
    """A run that has not got far, or has lost a file, still shows the rest."""
    try:
        return part()
    except InputError as error:
        return tag("p", tag("i", str(error)))


def _plot(sources: Sequence[Source]) -> Html:
    def picture() -> Html:
        with TemporaryDirectory() as folder:
            image = b64encode(plot(sources, Path(folder, "plot.png")).read_bytes()).decode()
        style = "max-width:100%;max-height:480px"
        return Html(f'<img alt="plot" style="{style}" src="data:image/png;base64,{image}">')

    return _attempt(picture)


def _listing(head: Sequence[str], rows: Sequence[Sequence[object]]) -> Html:
    more = [[f"and {len(rows) - _MOST_ROWS} more"]] * (len(rows) > _MOST_ROWS)
    return table(head, [*rows[:_MOST_ROWS], *more])


def _readable(quantity: Quantity, values: Any) -> list[str]:
    """The label with its unit, and then the values."""
    factor, label = quantity.readable(max(map(abs, filter(isfinite, values)), default=0.0))
    return [label, *(f"{value / factor:.6g}" for value in values)]


def _columns(columns: Mapping[str, Any]) -> Html:
    lines = [*zip(*(_readable(of_column(n), v) for n, v in columns.items()), strict=True)]
    return _listing(lines[0], lines[1:]) if lines else Html()


def _numbers(run: Run) -> Html:
    if run.info["command"] == "modes":
        return _columns(run.modes)
    if (command := run.info["command"]) in ("response", "dispersion"):
        return folded(command, _columns(getattr(run, command)))
    case, count = run.info["case"], len(next(iter(run.table.values()), ()))
    ends = [_readable(of_column(n, case), v[[0, -1]]) for n, v in run.table.items() if len(v)]
    return folded(f"table: {count:,} rows", table(("column", "first", "last"), ends))


def _results(results: Mapping[str, Any]) -> Html:
    rows = [(name, f"{v:.6g}" if isinstance(v, float) else v) for name, v in results.items()]
    return folded("results, in SI", table((), rows)) if rows else Html()


def of_run(run: Run) -> Html:
    info = run.info
    facts = (
        f"{info['nodes']:,} nodes, {info['cells']:,} cells; {info['timings']['total']:.1f} s on "
        f"{info['ranks']} rank{'s' * (info['ranks'] > 1)}; {run.folder}"
    )
    return tag(
        "div",
        tag("b", f"mellg {info['command']}: {run.status}"),
        tag("p", facts),
        remarks(filter(None, [info.get("message"), *info.get("warnings", ())])),
        _attempt(lambda: _numbers(run)),
        _plot([run]),
        _results(info.get("results", {})),
        folded("case", in_si(info["case"])),
    )


def of_runs(runs: Sequence[Run]) -> Html:
    homes = {run.folder.parent for run in runs if (run.folder.parent / SWEEP_FILE).exists()}
    values = {point.folder: describe(point.values) for h in homes for point in read_points(h)}
    rows = [(i, values.get(r.folder, ""), r.status, r.folder.name) for i, r in enumerate(runs)]
    warnings = dict.fromkeys(text for run in runs for text in run.info.get("warnings", ()))
    return tag(
        "div",
        tag("b", f"mellg sweep: {len(runs)} runs"),
        _listing(("", "values", "status", "folder"), rows),
        folded(f"warnings: {len(warnings)}", remarks(warnings)) if warnings else "",
        _plot(runs) if len(runs) <= _MOST_DRAWN else tag("p", "mellg.plot draws them."),
    )


def of_convergence(study: Convergence) -> Html:
    rows = []
    for name in dict.fromkeys(study.table["figure"].tolist()):
        if (row := study.figure(name))["verdict"] != "zero":
            numbers = [row[key] for key in ("value", "error", "extrapolated")]
            rows.append([*_readable(Quantity(name, row["unit"]), numbers), row["verdict"]])
    return tag(
        "div",
        tag("b", f"mellg converge: {len(study.runs)} runs"),
        _listing(("figure", "as written", "error", "extrapolated", "verdict"), rows),
        _plot([study.folder]),
    )
