"""From a case to its model on a distributed mesh."""

from pathlib import Path

import numpy as np

from mellg.case import Case, parse_quantity
from mellg.case.load_paths import with_path_loads
from mellg.case.messages import under
from mellg.case.values import axis_names
from mellg.errors import InputError
from mellg.mesh.adopt import DolfinxMesh, adopt
from mellg.mesh.build import build_mesh
from mellg.mesh.continued import mesh_after
from mellg.mesh.data import MeshData
from mellg.mesh.domain import Domain, distribute
from mellg.mesh.store import MESH_FILE
from mellg.model.degree import choose_degree, locking_of
from mellg.model.joints import loose_joint
from mellg.model.mandel import VOIGT
from mellg.model.model import Elements, Model, magnetic_cells, typical_cell_size
from mellg.model.scales import choose_scales
from mellg.model.seams import aperiodic_formulas
from mellg.runtime.files import CHECKPOINT_FILE
from mellg.runtime.log import Log
from mellg.runtime.parallel import Comm, on_root, together
from mellg.simulation.checkpoint import stored_degree


def _case_mesh(case: Case, earlier: Path | None, resuming: bool) -> tuple[MeshData, list[str]]:
    if case.mesh is None:
        raise InputError("mesh", "the case has no mesh", "Add a [mesh] with a file or a shape.")
    return mesh_after(earlier, case.mesh, resuming) if earlier else build_mesh(case.mesh)


def _check_joints(case: Case, domain: Domain, resuming: bool, log: Log) -> None:
    if case.physics.elasticity and (flaw := domain.ask(lambda data: loose_joint(case, data))):
        if not resuming:
            fix = "The stress there would depend on the mesh alone. Let them share a face, or part."
            raise InputError("mesh", flaw, fix)
        log.warn(f"{flaw}. What passes there depends on the mesh alone.")


def _check_source(folder: Path) -> None:
    if not ((folder / CHECKPOINT_FILE).exists() and (folder / MESH_FILE).exists()):
        raise InputError("initial.from", f"{folder} holds no run with a checkpoint")


def periodic_axes(case: Case, given: DolfinxMesh | None) -> tuple[int, ...]:
    with under("mesh.periodic"):
        return tuple(map("xyz".index, axis_names(getattr(case.mesh or given, "periodic", ()))))


def _check_periodic_loads(case: Case, axes: tuple[int, ...]) -> None:
    given = case.loads.stress.source if case.loads.stress else [0] * 6
    acting = [callable(given) or given[index] != 0 for index in range(6)]
    for load, corners in (case.hysteresis.corners() if case.hysteresis else {}).items():
        if load.load == "loads.stress":
            acting = list(np.nan_to_num(corners).any(axis=0) | acting)
    for part, acts in zip(VOIGT, acting, strict=True):
        if acts and all("xyz".index(axis) in axes for axis in part):
            raise InputError(
                "loads.stress",
                f"its component {part} cannot act, since a periodic cell keeps its size",
                "To strain the cell, give its materials the opposite eigenstrain.",
            )


def asked_degree(case: Case, given: DolfinxMesh | None) -> int | str:
    return case.mesh.u_degree if case.mesh else getattr(given, "u_degree", "auto")


def build_model(
    case: Case, given: DolfinxMesh | None, comm: Comm, log: Log, resumed: Path | None, timed: bool
) -> Model:
    """`timed` says that the case's `[time]` will be used."""
    source = None if resumed else case.initial.from_
    if source is not None:
        on_root(comm, lambda: _check_source(source))
    warnings: list[str] = []
    if given is None:
        data = magnetic = None
        with together(comm):
            if comm.rank == 0:
                data, warnings = _case_mesh(case, resumed or source, resumed is not None)
                magnetic = np.isin(np.arange(len(data.cells)), magnetic_cells(data, case.material))
        scales = choose_scales(case, comm.bcast(data and typical_cell_size(data)))
        domain = distribute(comm, data, scales.length, magnetic)
    elif case.mesh is not None:
        raise InputError("mesh", "both the case and the simulation have a mesh", "Leave one out.")
    else:
        domain = adopt(given, parse_quantity(given.unit, "length", "mesh.unit"))
        scales = choose_scales(case, domain.ask(typical_cell_size), domain.unit)
    for text in comm.bcast(warnings):
        log.warn(text)
    if axes := periodic_axes(case, given):
        if case.physics.elasticity:
            _check_periodic_loads(case, axes)
        domain = domain.made_periodic(axes)
        for text in domain.ask(lambda data: aperiodic_formulas(case, data, domain.seams)):
            log.warn(text)
    _check_joints(case, domain, resumed is not None, log)
    locking = domain.ask(lambda data: locking_of(case, data, domain.seams))
    elements = Elements(1, locking.thickness)
    if case.physics.elasticity:
        stored = (resumed, on_root(comm, lambda: stored_degree(resumed))) if resumed else None
        first_order = timed and case.time is not None and case.time.order == 1
        elements = choose_degree(
            asked_degree(case, given), locking, first_order, bool(axes), stored
        )
    return Model(with_path_loads(case), domain, scales, elements)
