"""The folder of a convergence study: a run for each level, and the table of error estimates."""

import csv
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mellg.errors import InputError
from mellg.output.store.folder import CHOOSE_ANOTHER_FOLDER, clear_results
from mellg.output.store.stored_run import Location
from mellg.output.store.sweeps import SWEEP_FILE
from mellg.output.store.table import write_csv
from mellg.runtime.files import INFO_FILE, read_json, write_json

CONVERGENCE_FILE = "converge.json"
ESTIMATES_FILE = "converge.csv"
_TEXT_COLUMNS = ("figure", "unit", "verdict")


def _read_estimates(path: Path) -> dict[str, np.ndarray]:
    """Return the columns of converge.csv by name, as arrays of text or of floats."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        columns = list(zip(*csv.reader(file), strict=True))
    table = {}
    for name, *cells in columns:
        if name in _TEXT_COLUMNS:
            table[name] = np.array(cells, str)
        else:
            table[name] = np.array(cells, float)
    return table


class StoredConvergence:
    """The estimates of a convergence study. `table` holds the columns of converge.csv.

    `mellg.Convergence` adds the runs and the notebook view to this class, so every public member
    here is part of the public interface.
    """

    def __init__(self, folder: Location) -> None:
        self.folder = Path(folder).absolute()
        try:
            levels = read_json(self.folder / CONVERGENCE_FILE)["levels"]
            self.table = _read_estimates(self.folder / ESTIMATES_FILE)
        except OSError, ValueError, KeyError:
            cause = f"it holds no {ESTIMATES_FILE} that can be read"
            raise InputError(str(folder), cause) from None
        self._level_folders = [self.folder / Path(name).name for name in levels]

    def __fspath__(self) -> str:
        return str(self.folder)

    def figure(self, name: str) -> dict[str, Any]:
        """Return the estimates for one headline figure, on the case's own mesh and time step.

        Parameters
        ----------
        name : str
            An entry of the column "figure" of `table`.

        Returns
        -------
        dict
            Its row of converge.csv, in SI: "value", "error", "extrapolated", "verdict" and so on.
        """
        names = self.table["figure"].tolist()
        if name not in names:
            fix = f"The figures are {', '.join(dict.fromkeys(names))}."
            raise InputError(str(self.folder), f"there is no figure {name!r}", fix)
        first_row = names.index(name)
        return {key: column[first_row].item() for key, column in self.table.items()}


def check_folder(folder: Path) -> None:
    """Refuse a folder that holds a run, a sweep, or a converge.csv that mellg did not write."""
    if (folder / INFO_FILE).exists():
        raise InputError(str(folder), "it holds a single run", CHOOSE_ANOTHER_FOLDER)
    if (folder / SWEEP_FILE).exists():
        raise InputError(str(folder), "it holds a sweep", CHOOSE_ANOTHER_FOLDER)
    if (folder / ESTIMATES_FILE).exists() and not (folder / CONVERGENCE_FILE).exists():
        cause = f"it holds {ESTIMATES_FILE}, which is not mellg's and would be replaced"
        raise InputError(str(folder), cause, CHOOSE_ANOTHER_FOLDER)


def clear_levels(folder: Path, keep: Path) -> None:
    """Remove an earlier study's table, plot and runs, except the run in the folder `keep`.

    None of those runs can then be taken for a level of the new study.
    """
    for level in folder.glob("mesh*_step*"):
        if level != keep and (level / INFO_FILE).exists():
            clear_results(level)
            (level / INFO_FILE).unlink()
            with suppress(OSError):  # the folder stays if the user has put files in it
                level.rmdir()
    for name in (ESTIMATES_FILE, "plot.png", CONVERGENCE_FILE):
        (folder / name).unlink(missing_ok=True)


def write_results(
    folder: Path, command: str, levels: Sequence[Path], rows: Sequence[Mapping[str, Any]]
) -> None:
    """Write the folders of the levels to converge.json, and the estimates to converge.csv."""
    level_names = [level.name for level in levels]
    write_json(folder / CONVERGENCE_FILE, {"command": command, "levels": level_names})
    names = list(_TEXT_COLUMNS)
    if rows:
        names = list(rows[0])
    write_csv(folder / ESTIMATES_FILE, names, rows)
