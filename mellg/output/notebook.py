"""Runs, sweeps and convergence studies as HTML for a notebook. Nothing is written to them."""

from base64 import b64encode
from collections.abc import Callable, Collection, Mapping, Sequence
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mellg.case.notebook import resolved_case_html
from mellg.errors import InputError
from mellg.markup import Html, collapsible, highlighted_notes, table, tag
from mellg.output.pictures.plots import plot
from mellg.output.pictures.quantities import Quantity, column_quantity
from mellg.output.store.convergence import StoredConvergence
from mellg.output.store.kinds import ResultKind, kind_of
from mellg.output.store.stored_run import RunOrFolder, StoredRun
from mellg.output.store.sweeps import SWEEP_FILE, describe_values, read_points
from mellg.output.store.table import Table

_MAX_ROWS = 40
_MAX_PLOTTED_RUNS = 100  # more would hold up the notebook


def _part_or_error(make_part: Callable[[], Html]) -> Html:
    """Return a part of a view, or the message of the InputError that prevents it.

    A run that has not got far, or has lost a file, then still shows its other parts.
    """
    try:
        return make_part()
    except InputError as error:
        return tag("p", tag("i", str(error)))


def _inline_plot(sources: Sequence[RunOrFolder]) -> Html:
    """Return the default plot of these results as an embedded image, or why there is none."""

    def image() -> Html:
        with TemporaryDirectory() as folder:
            png = plot(sources, Path(folder, "plot.png")).read_bytes()
        data = b64encode(png).decode()
        style = "max-width:100%;max-height:480px"
        return Html(f'<img alt="plot" style="{style}" src="data:image/png;base64,{data}">')

    return _part_or_error(image)


def _truncated_table(head: Sequence[str], rows: Sequence[Sequence[object]]) -> Html:
    """Return a table of the first rows, with a last one that counts those left out."""
    shown = list(rows[:_MAX_ROWS])
    if len(rows) > _MAX_ROWS:
        shown.append([f"and {len(rows) - _MAX_ROWS} more"])
    return table(head, shown)


def _label_and_values(quantity: Quantity, values: Collection[Any]) -> list[str]:
    """Return a label with a prefixed unit that suits the values, then each value in that unit."""
    largest = max((abs(value) for value in values if isfinite(value)), default=0.0)
    factor, label = quantity.scale_and_label(largest)
    return [label, *(f"{value / factor:.6g}" for value in values)]


def _numeric_table(columns: Table) -> Html:
    """Return a table of numbers with each column in a prefixed unit of its own."""
    if not columns:
        return Html()
    texts = [_label_and_values(column_quantity(name), values) for name, values in columns.items()]
    head, *rows = zip(*texts, strict=True)
    return _truncated_table(head, rows)


def _first_and_last_rows(run: StoredRun) -> Html:
    """Return a collapsed table of the first and last value of each column of table.csv."""
    case = run.info["case"]
    row_count = 0
    rows = []
    for name, values in run.table.items():
        row_count = len(values)
        if row_count:
            rows.append(_label_and_values(column_quantity(name, case), values[[0, -1]]))
    return collapsible(f"table: {row_count:,} rows", table(("column", "first", "last"), rows))


def _modes_table(run: StoredRun) -> Html:
    return _numeric_table(run.modes)


def _dispersion_table(run: StoredRun) -> Html:
    return collapsible("dispersion", _numeric_table(run.dispersion))


def _response_table(run: StoredRun) -> Html:
    return collapsible("response", _numeric_table(run.response))


_TABLE_VIEWS: Mapping[ResultKind, Callable[[StoredRun], Html]] = {
    ResultKind.TIME_SERIES: _first_and_last_rows,
    ResultKind.EQUILIBRIUM: _first_and_last_rows,
    ResultKind.LOAD_PATH: _first_and_last_rows,
    ResultKind.MODES: _modes_table,
    ResultKind.DISPERSION: _dispersion_table,
    ResultKind.FREQUENCY_RESPONSE: _response_table,
    ResultKind.ENERGY_PATH: _first_and_last_rows,
}


def _results_table(results: Mapping[str, Any]) -> Html:
    """Return a collapsed table of the "results" of run.json, or nothing if there are none."""
    if not results:
        return Html()
    rows = []
    for name, value in results.items():
        if isinstance(value, float):
            rows.append((name, f"{value:.6g}"))
        else:
            rows.append((name, value))
    return collapsible("results, in SI", table((), rows))


def _size_and_cost(run: StoredRun) -> str:
    """Return one line with the size of the run's mesh, its wall time, its ranks and its folder."""
    info = run.info
    ranks = f"{info['ranks']} rank"
    if info["ranks"] > 1:
        ranks += "s"
    size = f"{info['nodes']:,} nodes, {info['cells']:,} cells"
    return f"{size}; {info['timings']['total']:.1f} s on {ranks}; {run.folder}"


def run_view(run: StoredRun) -> Html:
    """Return the view of one run: its status, warnings, numbers, plot and case."""
    info = run.info
    messages = [info.get("message"), *info.get("warnings", ())]
    return tag(
        "div",
        tag("b", f"mellg {info['command']}: {run.status}"),
        tag("p", _size_and_cost(run)),
        highlighted_notes(filter(None, messages)),
        _part_or_error(lambda: _TABLE_VIEWS[kind_of(info)](run)),
        _inline_plot([run]),
        _results_table(info.get("results", {})),
        collapsible("case", resolved_case_html(info["case"])),
    )


def _swept_values(runs: Sequence[StoredRun]) -> dict[Path, str]:
    """Return the varied values as text, by folder, for the sweeps that these runs belong to."""
    values: dict[Path, str] = {}
    for parent in {run.folder.parent for run in runs}:
        if (parent / SWEEP_FILE).exists():
            values |= {point.folder: describe_values(point.values) for point in read_points(parent)}
    return values


def sweep_view(runs: Sequence[StoredRun]) -> Html:
    """Return the view of a sweep: a row for each run, their distinct warnings, and their plot."""
    values = _swept_values(runs)
    rows = [
        (index, values.get(run.folder, ""), run.status, run.folder.name)
        for index, run in enumerate(runs)
    ]
    parts = [
        tag("b", f"mellg sweep: {len(runs)} runs"),
        _truncated_table(("", "values", "status", "folder"), rows),
    ]
    warnings = dict.fromkeys(text for run in runs for text in run.info.get("warnings", ()))
    if warnings:
        parts.append(collapsible(f"warnings: {len(warnings)}", highlighted_notes(warnings)))
    if len(runs) <= _MAX_PLOTTED_RUNS:
        parts.append(_inline_plot(runs))
    else:
        parts.append(tag("p", "mellg.plot draws them."))
    return tag("div", *parts)


def convergence_view(study: StoredConvergence, run_count: int) -> Html:
    """Return the view of a convergence study: each nonzero figure with its error, and the plot."""
    rows = []
    for name in dict.fromkeys(study.table["figure"].tolist()):
        figure = study.figure(name)
        if figure["verdict"] == "zero":
            continue
        numbers = [figure["value"], figure["error"], figure["extrapolated"]]
        cells = _label_and_values(Quantity(name, figure["unit"]), numbers)
        rows.append([*cells, figure["verdict"]])
    return tag(
        "div",
        tag("b", f"mellg converge: {run_count} runs"),
        _truncated_table(("figure", "as written", "error", "extrapolated", "verdict"), rows),
        _inline_plot([study.folder]),
    )
