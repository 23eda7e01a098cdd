"""The folder of a sweep: its list of points, and its summary table."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mellg.errors import InputError
from mellg.output.store.kinds import ResultKind, kind_of
from mellg.output.store.stored_run import StoredRun
from mellg.output.store.table import Table, row_of, write_csv
from mellg.runtime.files import read_json, write_json

SWEEP_FILE = "sweep.json"
SUMMARY_FILE = "summary.csv"
_NAME_LENGTH = 40  # characters of the values in the name of a point's folder
_DIGEST_LENGTH = 6
_FORMULA_PREFIXES = ("=", "+", "-", "@")

type Row = dict[str, Any]


def as_text(value: Any) -> str:
    """Return a string as it is, and any other value as JSON."""
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False)


def describe_values(values: Mapping[str, Any]) -> str:
    """Return the varied values of a point as text, such as "loads.B.1 = 2 mT, time.order = 2"."""
    return ", ".join(f"{key} = {as_text(value)}" for key, value in values.items())


@dataclass(frozen=True)
class SweepPoint:
    """One combination of the values that a sweep varies, and the folder of its run."""

    folder: Path
    values: dict[str, Any]  # by dotted key, as the user wrote them
    resolved: dict[str, Any]  # the same in SI

    @property
    def run(self) -> StoredRun | None:
        """The point's run, opened afresh, or None if it has not been started."""
        try:
            return StoredRun(self.folder)
        except InputError:
            return None


def folder_name(values: Mapping[str, Any]) -> str:
    """Return the name of the folder for the point with these values.

    It is readable, safe on any file system, and the same for these values in any sweep.
    """
    joined = "_".join(as_text(value) for value in values.values())
    readable = re.sub(r"[^A-Za-z0-9.+-]+", "_", joined).strip("_")
    digest = hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
    return f"at_{readable[:_NAME_LENGTH]}_{digest[:_DIGEST_LENGTH]}"


def write_points(folder: Path, command: str, points: Sequence[SweepPoint]) -> None:
    """Write sweep.json, which lists the points of the sweep in this folder."""
    records = [
        {"folder": point.folder.name, "values": point.values, "resolved": point.resolved}
        for point in points
    ]
    write_json(folder / SWEEP_FILE, {"command": command, "points": records})


def read_points(folder: Path) -> list[SweepPoint]:
    """Return the points that the sweep.json in this folder lists."""
    records = read_json(folder / SWEEP_FILE).get("points", ())
    return [
        SweepPoint(folder / Path(record["folder"]).name, record["values"], record["resolved"])
        for record in records
    ]


def _all_rows(table: Table) -> list[Row]:
    columns = [column.tolist() for column in table.values()]
    return [dict(zip(table, values, strict=True)) for values in zip(*columns, strict=True)]


def _last_row(run: StoredRun) -> list[Row]:
    return [row_of(run.table, -1)]


def _barriers_and_saddle(run: StoredRun) -> list[Row]:
    """Return one row with the heights of the barrier, followed by the saddle's row of the table."""
    results = run.info["results"]
    barriers = {name: value for name, value in results.items() if name.startswith("barrier")}
    return [barriers | row_of(run.table, results["saddle"])]


# The rows that a finished run contributes to the summary.
_RESULT_ROWS: Mapping[ResultKind, Callable[[StoredRun], list[Row]]] = {
    ResultKind.TIME_SERIES: _last_row,
    ResultKind.EQUILIBRIUM: _last_row,
    ResultKind.LOAD_PATH: _last_row,
    ResultKind.MODES: lambda run: _all_rows(run.modes),
    ResultKind.DISPERSION: lambda run: _all_rows(run.dispersion),
    ResultKind.FREQUENCY_RESPONSE: lambda run: _all_rows(run.response),
    ResultKind.ENERGY_PATH: _barriers_and_saddle,
}


def _summary_rows(point: SweepPoint, error: str) -> list[Row]:
    """Return the summary's rows for one point, of which there is at least one.

    `error` is the message with which the point failed, or is empty.
    """
    run = point.run
    results: list[Row] = []
    if error:
        status = "failed"
    elif run is None:
        status = "missing"
    else:
        status = run.status
        if status == "done":
            results = _RESULT_ROWS[kind_of(run.info)](run)
    head = {**point.resolved, "folder": point.folder.name, "status": status}
    tail = {"message": " ".join(error.split())}
    if not results:
        return [head | tail]
    return [head | result | tail for result in results]


def _spreadsheet_cell(value: Any) -> Any:
    """Return a number as it is, and anything else as text that no spreadsheet will evaluate."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    text = as_text(value)
    if text.lstrip().startswith(_FORMULA_PREFIXES):
        return f"'{text}"
    return text


def write_summary(folder: Path, points: Sequence[SweepPoint], errors: Mapping[str, str]) -> None:
    """Write summary.csv. `errors` has the message of each failed point, by its folder's name."""
    rows = []
    for point in points:
        for row in _summary_rows(point, errors.get(point.folder.name, "")):
            rows.append({name: _spreadsheet_cell(value) for name, value in row.items()})
    names = dict.fromkeys(name for row in rows for name in row if name != "message")
    write_csv(folder / SUMMARY_FILE, [*names, "message"], rows)
