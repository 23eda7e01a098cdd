"""A case, set up and ready to step."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from mpi4py import MPI

from dolfinx import fem

from mellg.case import Case, parse_quantity
from mellg.mesh.distributed.adopt import DolfinxMesh
from mellg.runtime.log import Log
from mellg.runtime.parallel import Comm, on_root
from mellg.simulation.checkpoint import stored_degree
from mellg.simulation.engine import Engine
from mellg.simulation.equilibria import relax_in_memory
from mellg.simulation.setup import Extension, asked_degree
from mellg.simulation.views import Views
from mellg.solvers.equilibria.equilibrium import Relaxation


class Simulation:
    """Steps a case in memory and writes nothing. Every rank must make the same calls.

    To get a run folder, hand the simulation to `mellg.run` or its like.

    Parameters
    ----------
    case
        What to simulate. Its initial state is relaxed at once if `initial.relax` is set.
    mesh
        A DOLFINx mesh that stands in for the case's `[mesh]`, and brings its communicator.
    comm
        The ranks to use, by default all.
    terms
        Energies and torques of your own: `EnergyTerm` and `TorqueTerm`.
    """

    def __init__(
        self,
        case: Case,
        *,
        mesh: DolfinxMesh | None = None,
        comm: Comm | None = None,
        terms: Sequence[Extension] = (),
    ) -> None:
        comm = mesh.mesh.comm if mesh else comm or MPI.COMM_WORLD
        log = Log(comm.rank == 0, quiet=True)
        self._build_engine = partial(Engine, comm=comm, log=log, mesh=mesh, terms=terms)
        self._engine = self._build_engine(case)
        self._engine.start()
        if case.initial.relax:
            relax_in_memory(self._engine)
            self._engine.apply_initial_rates()
        self._engine.model.degree_choice.report(log)
        self._views = Views(self._engine, show_quadratic=asked_degree(case, mesh) == 2)

    @property
    def case(self) -> Case:
        """The case that is simulated."""
        return self._engine.case

    @property
    def comm(self) -> Comm:
        """The MPI communicator."""
        return self._engine.comm

    @property
    def length_unit(self) -> float:
        """Metres in one unit of the mesh on which `m` and `u` live."""
        return self._engine.model.scales.length

    @property
    def t(self) -> float:
        """The time, in seconds."""
        return self._engine.t

    @property
    def m(self) -> fem.Function:
        """The magnetisation's direction, on the magnetic cells. Write to it to change the state."""
        return self._views.function("m")

    @property
    def u(self) -> fem.Function:
        """The displacement in metres. Write to it to change the state.

        It holds the vertices' values, unless the case sets `u_degree = 2`.
        """
        return self._views.function("u")

    def step(self) -> None:
        """Take one time step."""
        with self._views.synchronised() as engine:
            engine.step()

    def advance(self, until: float | str | None = None) -> None:
        """Step until a time is reached.

        Parameters
        ----------
        until
            The time, in seconds or as a text such as "1 ns"; by default the case's end. Adaptive
            steps land on it. Fixed ones end with the first step that is not before it.
        """
        with self._views.synchronised() as engine:
            stop = engine.time.end if until is None else parse_quantity(until, "time", "until")
            while engine.t < stop * (1 - 1e-12):
                engine.step(stop)

    def relax(self) -> Relaxation:
        """Move to the nearest equilibrium.

        Returns
        -------
        Relaxation
            Its `torque` in T, the `iterations`, the `saddles` left, and whether it is `stable`.

        Raises
        ------
        RunError
            If no equilibrium is reached.
        """
        with self._views.synchronised() as engine:
            return relax_in_memory(engine)

    def row(self) -> dict[str, float]:
        """Return the columns of `table.csv` for the present state, in SI."""
        with self._views.synchronised() as engine:
            return engine.row()


def borrow_engine(
    simulation: Simulation, case: Case, resumed: Path | None
) -> AbstractContextManager[Engine]:
    """Lend a simulation's engine to a command, which may be resuming the run in a folder.

    A resumed run keeps the presets' constants and the degree that it began with. If those differ
    from the simulation's, it gets a new engine.
    """
    degree = simulation._engine.model.body.degree
    if resumed:
        same_degree = on_root(simulation.comm, lambda: stored_degree(resumed)) == degree
        if case is not simulation.case or not same_degree:
            simulation._engine = simulation._build_engine(case, resumed=resumed)
            simulation._engine.restore(resumed)
            simulation._views.follow(simulation._engine)
    return simulation._views.synchronised()
