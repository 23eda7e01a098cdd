"""The results that users get: stored data, which can also show themselves in Jupyter.

The views are drawn from the stored classes, so they are attached here, one layer above both.
They load Matplotlib, and are therefore imported only when a notebook asks for one.
"""

from mellg.output.store.convergence import StoredConvergence
from mellg.output.store.stored_run import Location, StoredRun


class Run(StoredRun):
    """The results in a run folder, whether the run has finished or not.

    Everything is in SI, in the order of the mesh's nodes and cells, and is read when first used.

    Parameters
    ----------
    folder : str or path-like
        The folder that a solving command wrote.

    Attributes
    ----------
    folder : pathlib.Path
        The absolute path of that folder.
    info : dict
        The contents of its run.json, such as "case", "results" and "warnings".
    """

    def _repr_html_(self) -> str:
        from mellg.output.notebook import run_view

        return str(run_view(self))


class Runs(list[Run]):
    """The runs of a sweep: a list that a notebook can show."""

    def _repr_html_(self) -> str:
        from mellg.output.notebook import sweep_view

        return str(sweep_view(self))


class Convergence(StoredConvergence):
    """The results of a convergence study.

    Parameters
    ----------
    folder : str or path-like
        The folder that `converge` wrote.

    Attributes
    ----------
    folder : pathlib.Path
        The absolute path of that folder.
    table : dict of str to ndarray
        The columns of converge.csv, in SI.
    runs : list of Run
        The run of each level, in the order in which they ran.
    """

    def __init__(self, folder: Location) -> None:
        super().__init__(folder)
        self.runs = [Run(level) for level in self._level_folders]

    def __repr__(self) -> str:
        return f"<mellg convergence in {self.folder}: {len(self.runs)} runs>"

    def _repr_html_(self) -> str:
        from mellg.output.notebook import convergence_view

        return str(convergence_view(self, len(self.runs)))


def open_run(folder: Location) -> Run:
    """Open the folder of a run, finished or not.

    Parameters
    ----------
    folder : str or path-like
        The folder that a solving command wrote.

    Returns
    -------
    Run
        Its results, which are read when first used.
    """
    return Run(folder)
