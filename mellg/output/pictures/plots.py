"""`plot`, and the table of what it draws for each kind of result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from mellg.errors import InputError
from mellg.output.destination import picture_path, write_output
from mellg.output.pictures.charts.figures import panels_as_file
from mellg.output.pictures.charts.panels import Panel
from mellg.output.pictures.curves.bands import band_panels
from mellg.output.pictures.curves.barriers import energy_path_panels
from mellg.output.pictures.curves.convergence import convergence_panels
from mellg.output.pictures.curves.loops import load_path_panels
from mellg.output.pictures.curves.modes import mode_panels
from mellg.output.pictures.curves.responses import response_picture
from mellg.output.pictures.curves.selection import Entry, as_list, select_runs
from mellg.output.pictures.curves.spectrum import spectrum_panel
from mellg.output.pictures.curves.tables import equilibrium_panels, time_series_panels
from mellg.output.store.convergence import CONVERGENCE_FILE, StoredConvergence
from mellg.output.store.kinds import ResultKind, kind_of
from mellg.output.store.stored_run import Location, RunOrFolder, StoredRun

_SUFFIXES = (".png", ".pdf", ".svg")

# Both take the runs, the columns that were asked for, and the name on the x axis, if any.
type _PanelMaker = Callable[[Sequence[Entry], Sequence[str], str | None], list[Panel]]
type _PictureMaker = Callable[[Sequence[Entry], Sequence[str], str | None, str], bytes]

# Each kind is in one of these two tables. Most are drawn as panels of curves.
_PANEL_MAKERS: Mapping[ResultKind, _PanelMaker] = {
    ResultKind.TIME_SERIES: time_series_panels,
    ResultKind.EQUILIBRIUM: equilibrium_panels,
    ResultKind.LOAD_PATH: load_path_panels,
    ResultKind.MODES: mode_panels,
    ResultKind.DISPERSION: band_panels,
    ResultKind.ENERGY_PATH: energy_path_panels,
}
# These may need more than curves, so they make the whole file, given its suffix.
_PICTURE_MAKERS: Mapping[ResultKind, _PictureMaker] = {
    ResultKind.FREQUENCY_RESPONSE: response_picture,
}


def _common_kind(entries: Sequence[Entry]) -> ResultKind:
    """Return the kind of result of the runs, and refuse a mixture of kinds."""
    first = entries[0].run.info
    kind = kind_of(first)
    for entry in entries[1:]:
        other = entry.run.info
        if kind_of(other) is not kind:
            commands = f"`{first['command']}` and `{other['command']}`"
            cause = f"the results of {commands} do not fit in one plot"
            raise InputError("", cause, "Plot them separately.")
    return kind


def panels_for(
    entries: Sequence[Entry], columns: Sequence[str], x: str | None, spectrum: str | None
) -> list[Panel]:
    """Return the panels of curves that `plot` draws of these runs, given its options."""
    kind = _common_kind(entries)
    if spectrum is None:
        return _PANEL_MAKERS[kind](entries, columns, x)
    if columns or x:
        raise InputError("spectrum", "it takes neither columns nor x")
    return [spectrum_panel(entries, spectrum)]


def _draw_runs(
    entries: Sequence[Entry],
    columns: Sequence[str],
    x: str | None,
    spectrum: str | None,
    suffix: str,
) -> bytes:
    """Return the plot of these runs as the contents of a file with this suffix."""
    kind = _common_kind(entries)
    if spectrum is None and kind in _PICTURE_MAKERS:
        return _PICTURE_MAKERS[kind](entries, columns, x, suffix)
    return panels_as_file(panels_for(entries, columns, x, spectrum), suffix)


def _column_names(columns: str | Sequence[str]) -> list[str]:
    """Return the names in one string or several, where commas or spaces separate them."""
    if not isinstance(columns, str):
        columns = ",".join(columns)
    return columns.replace(",", " ").split()


def _find_convergence_study(sources: Sequence[RunOrFolder]) -> Path | None:
    """Return the first of the sources that is the folder of a convergence study, if any is."""
    for source in sources:
        if not isinstance(source, StoredRun) and Path(source, CONVERGENCE_FILE).exists():
            return Path(source)
    return None


def _plot_path(out: Location | None, folder: Path, spectrum: str | None) -> Path:
    """Return the file to write: `out`, or else plot.png or spectrum.png in `folder`."""
    name = "plot.png" if spectrum is None else "spectrum.png"
    return picture_path(out, folder / name, _SUFFIXES)


def plot(
    runs: RunOrFolder | Iterable[RunOrFolder],
    out: Location | None = None,
    *,
    columns: str | Sequence[str] = (),
    x: str | None = None,
    spectrum: str | None = None,
) -> Path:
    """Plot the tables of a run, of several runs, of a sweep or of a convergence study.

    Parameters
    ----------
    runs : Run, Convergence, str or path-like, or an iterable of them
        The results, or their folders. Several runs must hold the same kind of result.
    out : str or path-like, optional
        The .png, .pdf or .svg to write. By default it is plot.png or spectrum.png in the folder
        of the results.
    columns : str or sequence of str, optional
        The columns to draw, as in "mx,my". By default they suit the kind of result.
    x : str, optional
        The column, or the key that a sweep varies, on the x axis.
    spectrum : str, optional
        Draw the amplitude spectrum of this column of a run in time instead.

    Returns
    -------
    pathlib.Path
        The file that was written.
    """
    names = _column_names(columns)
    sources = as_list(runs)
    study = _find_convergence_study(sources)
    if study is None:
        entries, folder = select_runs(sources)
        path = _plot_path(out, folder, spectrum)
        return write_output(path, _draw_runs(entries, names, x, spectrum, path.suffix))
    if len(sources) > 1 or x or spectrum:
        cause = "the results of `converge` are drawn alone, and take neither x nor spectrum"
        raise InputError(str(study), cause, "Plot the runs inside it for those.")
    path = _plot_path(out, study, spectrum)
    panels = convergence_panels(StoredConvergence(study), names)
    return write_output(path, panels_as_file(panels, path.suffix))
