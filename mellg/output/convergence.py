"""The folder of a convergence study: a run for each level, and the table of estimates."""

import csv
import io
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mellg.errors import InputError
from mellg.output.folder import clear_results
from mellg.output.results import Location, Run
from mellg.output.sweeps import SWEEP_FILE
from mellg.runtime.files import INFO_FILE, read_json, write_json, write_whole

CONVERGENCE_FILE = "converge.json"
TABLE_FILE = "converge.csv"
_TEXT = ("figure", "unit", "verdict")


class Convergence:
    """`table` holds the columns of converge.csv, and `runs` the levels in the order they ran."""

    def __init__(self, folder: Location) -> None:
        self.folder = Path(folder).absolute()
        try:
            levels = read_json(self.folder / CONVERGENCE_FILE)["levels"]
            with (self.folder / TABLE_FILE).open(encoding="utf-8-sig", newline="") as file:
                columns = list(zip(*csv.reader(file), strict=True))
            self.table: dict[str, np.ndarray] = {
                name: np.array(cells, str if name in _TEXT else float) for name, *cells in columns
            }
        except OSError, ValueError, KeyError:
            raise InputError(str(folder), f"it holds no {TABLE_FILE} that can be read") from None
        self.runs = [Run(self.folder / Path(name).name) for name in levels]

    def __repr__(self) -> str:
        return f"<mellg convergence in {self.folder}: {len(self.runs)} runs>"

    def _repr_html_(self) -> str:
        from mellg.output.notebook import of_convergence  # it loads Matplotlib

        return str(of_convergence(self))

    def __fspath__(self) -> str:
        return str(self.folder)

    def figure(self, name: str) -> dict[str, Any]:
        """The figure's row for the case as written: `value`, `error`, `extrapolated` and so on."""
        names = self.table["figure"].tolist()
        if name not in names:
            fix = f"The figures are {', '.join(dict.fromkeys(names))}."
            raise InputError(str(self.folder), f"there is no figure {name!r}", fix)
        return {key: column[names.index(name)].item() for key, column in self.table.items()}


def check_folder(folder: Path) -> None:
    fix = "Choose another folder with -o."
    for marker, what in ((INFO_FILE, "a single run"), (SWEEP_FILE, "a sweep")):
        if (folder / marker).exists():
            raise InputError(str(folder), f"it holds {what}", fix)
    if (folder / TABLE_FILE).exists() and not (folder / CONVERGENCE_FILE).exists():
        cause = f"it holds {TABLE_FILE}, which is not mellg's and would be replaced"
        raise InputError(str(folder), cause, fix)


def clear_levels(folder: Path, keep: Path) -> None:
    """Remove the runs of an earlier study, so that none is taken for a level of this one."""
    for level in set(folder.glob("mesh*_step*")) - {keep}:
        if (level / INFO_FILE).exists():
            clear_results(level)
            (level / INFO_FILE).unlink()
            with suppress(OSError):
                level.rmdir()
    for name in (TABLE_FILE, "plot.png", CONVERGENCE_FILE):
        (folder / name).unlink(missing_ok=True)


def write_results(
    folder: Path, command: str, levels: Sequence[Path], rows: Sequence[Mapping[str, Any]]
) -> None:
    write_json(folder / CONVERGENCE_FILE, {"command": command, "levels": [p.name for p in levels]})
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]) if rows else _TEXT, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_whole(folder / TABLE_FILE, text.getvalue().encode())
