"""From a case to its model on a distributed mesh, and to the physics on that model."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mellg.case import Case, parse_quantity
from mellg.case.load_paths import with_path_loads
from mellg.case.messages import prefix_error_keys
from mellg.case.readers.values import axis_names
from mellg.errors import InputError
from mellg.mesh.build import build_mesh
from mellg.mesh.data import MeshData
from mellg.mesh.distributed.adopt import DolfinxMesh, adopt
from mellg.mesh.distributed.domain import Domain, distribute
from mellg.mesh.reuse import mesh_for_continuation
from mellg.mesh.store import MESH_FILE
from mellg.model.degree import DegreeChoice, ResumedDegree, choose_degree, locking_of
from mellg.model.joints import loose_joint
from mellg.model.mandel import VOIGT
from mellg.model.model import Model
from mellg.model.periodic_formulas import aperiodic_formulas
from mellg.model.regions import magnetic_cells, typical_cell_size
from mellg.model.scales import Scales, choose_scales
from mellg.physics.base import Package
from mellg.physics.kernel_check import form_that_kernels_miss
from mellg.physics.registry import PACKAGES, Multiphysics, build_multiphysics
from mellg.physics.spin_torques import TorqueTerm, torque_package
from mellg.physics.user_energy import EnergyTerm, energy_package
from mellg.runtime.files import CHECKPOINT_FILE
from mellg.runtime.log import Log
from mellg.runtime.parallel import Comm, collective_errors, on_root
from mellg.simulation.checkpoint import stored_degree

type Extension = EnergyTerm | TorqueTerm | Package


def holds_checkpoint(folder: Path) -> bool:
    """Say whether a folder holds a run that another can start from."""
    return (folder / CHECKPOINT_FILE).exists() and (folder / MESH_FILE).exists()


def asked_degree(case: Case, given: DolfinxMesh | None) -> int | str:
    """Return `u_degree` of the case's mesh, or of the DOLFINx mesh that stands in for that."""
    return getattr(case.mesh or given, "u_degree", "auto")


def _periodic_axes(case: Case, given: DolfinxMesh | None) -> tuple[int, ...]:
    """Return the indices of the axes along which the mesh is periodic."""
    with prefix_error_keys("mesh.periodic"):
        return tuple(map("xyz".index, axis_names(getattr(case.mesh or given, "periodic", ()))))


def _whole_mesh(case: Case, resumed: Path | None) -> tuple[MeshData, list[str]]:
    """Return the case's mesh, or that of the run that it continues, with its warnings."""
    if case.mesh is None:
        raise InputError("mesh", "the case has no mesh", "Add a [mesh] with a file or a shape.")
    earlier = resumed or case.initial.from_
    if earlier is None:
        return build_mesh(case.mesh)
    return mesh_for_continuation(earlier, case.mesh, resumed is not None)


def _distribute_case_mesh(
    case: Case, comm: Comm, log: Log, resumed: Path | None
) -> tuple[Domain, Scales]:
    """Make the case's mesh on rank 0, choose the scales by it, and distribute it."""
    data = None
    is_magnetic = None
    cell_size = None
    warnings: list[str] = []
    with collective_errors(comm):
        if comm.rank == 0:
            data, warnings = _whole_mesh(case, resumed)
            is_magnetic = np.isin(np.arange(len(data.cells)), magnetic_cells(data, case.material))
            cell_size = typical_cell_size(data)
    scales = choose_scales(case, comm.bcast(cell_size))
    domain = distribute(comm, data, scales.length, is_magnetic)
    for text in comm.bcast(warnings):
        log.warn(text)
    return domain, scales


def _adopt_user_mesh(case: Case, given: DolfinxMesh) -> tuple[Domain, Scales]:
    """Return the domain of a user's DOLFINx mesh, and the scales that go with it."""
    if case.mesh is not None:
        raise InputError("mesh", "both the case and the simulation have a mesh", "Leave one out.")
    domain = adopt(given, parse_quantity(given.unit, "length", "mesh.unit"))
    return domain, choose_scales(case, domain.evaluate(typical_cell_size), domain.unit)


def _refuse_stress_on_periodic_cell(case: Case, axes: tuple[int, ...]) -> None:
    """Refuse a component of `loads.stress` that could only act by changing the cell's size."""
    given = case.loads.stress.source if case.loads.stress else [0] * 6
    acts = np.array([callable(given) or given[index] != 0 for index in range(6)])
    path_corners = case.hysteresis.corners() if case.hysteresis else {}
    for target, corners in path_corners.items():
        if target.load == "loads.stress":
            acts |= np.nan_to_num(corners).any(axis=0)
    for component, is_acting in zip(VOIGT, acts, strict=True):
        if is_acting and all("xyz".index(axis) in axes for axis in component):
            raise InputError(
                "loads.stress",
                f"its component {component} cannot act, since a periodic cell keeps its size",
                "To strain the cell, give its materials the opposite eigenstrain.",
            )


def _make_periodic(case: Case, domain: Domain, axes: tuple[int, ...], log: Log) -> Domain:
    """Return the domain with its faces paired along some axes, checking the loads against that."""
    if case.physics.elasticity:
        _refuse_stress_on_periodic_cell(case, axes)
    periodic = domain.with_periodicity(axes)
    for text in periodic.evaluate(lambda data: aperiodic_formulas(case, data, periodic.seams)):
        log.warn(text)
    return periodic


def _check_joints(case: Case, domain: Domain, resuming: bool, log: Log) -> None:
    """Refuse solids that meet only along an edge. A run that has begun only gets a warning."""
    flaw = domain.evaluate(lambda data: loose_joint(case, data))
    if flaw and resuming:
        log.warn(f"{flaw}. What passes there depends on the mesh alone.")
    elif flaw:
        fix = "The stress there would depend on the mesh alone. Let them share a face, or part."
        raise InputError("mesh", flaw, fix)


def build_model(
    case: Case,
    given: DolfinxMesh | None,
    comm: Comm,
    log: Log,
    resumed: Path | None,
    takes_steps: bool,
) -> Model:
    """Return the model of a case, on its own mesh or on a `given` one.

    `resumed` is the folder of the run to continue. `takes_steps` says that [time] will be used.
    """
    source = case.initial.from_
    if source and not resumed and not on_root(comm, lambda: holds_checkpoint(source)):
        raise InputError("initial.from", f"{source} holds no run with a checkpoint")
    if given is None:
        domain, scales = _distribute_case_mesh(case, comm, log, resumed)
    else:
        domain, scales = _adopt_user_mesh(case, given)
    axes = _periodic_axes(case, given)
    if axes:
        domain = _make_periodic(case, domain, axes, log)

    locking = domain.evaluate(lambda data: locking_of(case, data, domain.seams))
    degree = DegreeChoice(1, locking.thickness)
    if case.physics.elasticity:
        _check_joints(case, domain, resumed is not None, log)
        earlier = None
        if resumed:
            earlier = ResumedDegree(resumed, on_root(comm, lambda: stored_degree(resumed)))
        first_order = takes_steps and case.time is not None and case.time.order == 1
        degree = choose_degree(asked_degree(case, given), locking, first_order, bool(axes), earlier)
    return Model(with_path_loads(case), domain, scales, degree)


def package_of(extension: Extension) -> Package:
    """Return the package that adds one of a simulation's `terms`."""
    if isinstance(extension, EnergyTerm):
        return energy_package(extension)
    if isinstance(extension, TorqueTerm):
        return torque_package(extension)
    if isinstance(extension, Package):
        return extension
    raise InputError("terms", f"{extension!r} is neither an EnergyTerm nor a TorqueTerm")


def build_physics(model: Model, extensions: Sequence[Package], log: Log) -> Multiphysics:
    """Build the model's physics, with the compiled kernels if those equal the forms."""
    use_kernels = model.case.solver.assembly != "forms"
    if use_kernels and (name := form_that_kernels_miss(model)):
        use_kernels = False
        log.warn(
            f"{name} in mellg.forms no longer equals the compiled route, so this run follows "
            'the forms, as with solver.assembly = "forms". That is slower.'
        )
    return build_multiphysics(model, [*PACKAGES, *extensions], log, use_kernels)
