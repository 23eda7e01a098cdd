"""The sum of all terms: its states, with their forces and energies."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mellg.arrays import Floats
from mellg.runtime.parallel import global_sum
from mellg.system.algebra.bilinear import ZERO_WAVE_VECTOR
from mellg.system.algebra.complex import ComplexMatrix
from mellg.system.algebra.vectors import lengths, longest, normalised, tangential
from mellg.system.constraints import Constraint, Restriction
from mellg.system.fields import GlobalSpace
from mellg.system.layout import Layout
from mellg.system.null_space import Motions, NullSpace, motions_without_stiffness, no_motions
from mellg.system.state import Configuration, Forces, State
from mellg.system.terms import Dissipation, Drive, Energy, Inertia, Load, Term
from mellg.system.unit_vectors import UnitVectorEquation


@dataclass(frozen=True)
class Sizes:
    """Lengths of the mesh, in scaled units, from which solvers take their tolerances."""

    cell: float
    """The size of a typical cell."""
    extent: float
    """The longest side of the bounding box."""
    periods: Floats
    """The period along each axis, or zero where the mesh does not repeat."""


@dataclass(frozen=True)
class RigidBodies:
    """The bodies that frame-indifferent energies let move."""

    find_motions: Callable[[], Motions]
    """Gives the rigid motions that the constraints allow."""
    nominal_mass: Callable[[Floats], Floats] | None = None
    """For bodies without inertia, the product with the mass matrix that they would have."""


@dataclass
class Equations:
    """What one physics adds to a system."""

    terms: list[Term] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    m_equation: UnitVectorEquation | None = None
    rigid_bodies: RigidBodies | None = None


def _add(sum_so_far: Floats | None, force: Floats | None) -> Floats | None:
    """Add two forces, either of which may be None for zero."""
    if sum_so_far is None:
        return force
    if force is None:
        return sum_so_far
    return sum_so_far + force


class System:
    """The fields of a layout, and the terms that act on them. Every method is collective."""

    def __init__(self, layout: Layout, sizes: Sizes, parts: Sequence[Equations]) -> None:
        self.layout = layout
        self.sizes = sizes
        self.comm = layout.comm
        self.m_equation = next((part.m_equation for part in parts if part.m_equation), None)
        self._bodies = next((part.rigid_bodies for part in parts if part.rigid_bodies), None)
        self.constraints = [constraint for part in parts for constraint in part.constraints]

        terms = [term for part in parts for term in part.terms]
        self.energies = [term for term in terms if isinstance(term, Energy)]
        self.loads = [term for term in terms if isinstance(term, Load)]
        self.inertias = [term.form for term in terms if isinstance(term, Inertia)]
        self.dissipations = [term for term in terms if isinstance(term, Dissipation)]
        self.drives = [term for term in terms if isinstance(term, Drive)]

        # A step applies the energy that is implicit in m itself, so states do not evaluate it.
        self.evaluated_energies = [term for term in self.energies if not term.implicit_in_m]
        self._implicit_in_m = [term for term in self.energies if term.implicit_in_m]
        on_x = [term for term in self.energies if term.depends_on_x]
        self.implicit_in_x = [term for term in on_x if term.implicit_in_x]
        self.explicit_in_x = [term for term in on_x if not term.implicit_in_x]
        self.loads_on_m = [load for load in self.loads if load.acts_on_m]
        self.loads_on_x = [load for load in self.loads if not load.acts_on_m]
        self.inertias_of_x = [form for form in self.inertias if not form.acts_on_m]
        self.dampings_of_x = [term.form for term in self.dissipations if not term.form.acts_on_m]

    @property
    def x_is_quasistatic(self) -> bool:
        """Whether x has neither inertia nor damping, so that it is always in equilibrium."""
        return not self.inertias_of_x and not self.dampings_of_x

    @property
    def has_white_noise(self) -> bool:
        return any(drive.is_white_noise for drive in self.drives)

    # States

    def configuration(self, t: float, m: Floats, x: Floats) -> Configuration:
        """Return the configuration with these values, without evaluating any force."""
        return Configuration(self.layout, t, m, normalised(m), x)

    def any_configuration(self) -> Configuration:
        """Return some configuration, at which to take a second derivative that is constant."""
        return self.configuration(
            0.0, np.ones((self.layout.m_nodes, 3)), np.zeros(self.layout.x_size)
        )

    def state(self, at: Configuration, dm_dt: Floats, dx_dt: Floats) -> State:
        """Return the state with this configuration and these rates, evaluating each force once."""
        forces = tuple([term.forces(at) for term in self.evaluated_energies])
        on_m = None
        implicit_on_x = None
        explicit_on_x = None
        for term, force in zip(self.evaluated_energies, forces, strict=True):
            on_m = _add(on_m, force.on_m)
            if term.implicit_in_x:
                implicit_on_x = _add(implicit_on_x, force.on_x)
            else:
                explicit_on_x = _add(explicit_on_x, force.on_x)
        if on_m is None:
            on_m = np.zeros_like(at.m)
        if implicit_on_x is None:
            implicit_on_x = np.zeros_like(at.x)
        return State(
            self.layout,
            at.t,
            at.m,
            at.direction,
            at.x,
            dm_dt,
            dx_dt,
            forces,
            on_m,
            implicit_on_x,
            explicit_on_x,
        )

    def state_at_rest(self, at: Configuration) -> State:
        """Return the state with this configuration and no motion."""
        return self.state(at, np.zeros_like(at.m), np.zeros_like(at.x))

    def state_from_names(self, t: float, values: Mapping[str, Floats]) -> State:
        """Return the state with these fields and rates, by name. One that is left out is zero."""
        m, dm_dt, x, dx_dt = self.layout.join(values)
        return self.state(self.configuration(t, m, x), dm_dt, dx_dt)

    # Forces

    def load_on_m(self, t: float, window: tuple[float, float] | None = None) -> Floats:
        """Return the sum of the loads on m. `Load.force` explains the window."""
        forces = [load.force(t, window) for load in self.loads_on_m]
        if not forces:
            return np.zeros((self.layout.m_nodes, 3))
        return sum(forces[1:], forces[0])

    def load_on_x(self, t: float, window: tuple[float, float] | None = None) -> Floats:
        """Return the sum of the loads on x. `Load.force` explains the window."""
        forces = [load.force(t, window) for load in self.loads_on_x]
        if not forces:
            return np.zeros(self.layout.x_size)
        return sum(forces[1:], forces[0])

    def force_on_m(self, state: State) -> Floats:
        """Return −∂E/∂m of the whole energy, with the loads."""
        force = state.explicit_force_on_m + self.load_on_m(state.t)
        for term in self._implicit_in_m:
            on_m = term.forces(state).on_m
            assert on_m is not None
            force += on_m
        return force

    def implicit_force_on_x(self, at: Configuration) -> Floats:
        """Return −∂E/∂x of the energies that are implicit in x."""
        return sum((term.force_on_x(at) for term in self.implicit_in_x), np.zeros_like(at.x))

    def explicit_force_on_x(self, at: Configuration) -> Floats:
        """Return −∂E/∂x of the other energies."""
        return sum((term.force_on_x(at) for term in self.explicit_in_x), np.zeros_like(at.x))

    def applied_force_on_x(self, t: float) -> Floats:
        """Return the force on x that no value of x can change: the loads, and any linear energy."""
        at_zero = replace(self.any_configuration(), t=t)
        terms = [term for term in self.implicit_in_x if not term.frame_indifferent]
        return sum((term.force_on_x(at_zero) for term in terms), self.load_on_x(t))

    def largest_torque(self, state: State, force_on_m: Floats | None = None) -> float:
        """Return the largest |m × field| at a node. `force_on_m` saves its evaluation."""
        if self.m_equation is None:
            return 0.0
        if force_on_m is None:
            force_on_m = self.force_on_m(state)
        return longest(self.comm, self.m_equation.field(tangential(state.direction, force_on_m)))

    def mean_field_on_uniform_m(self, t: float, direction: Floats) -> float:
        """Return the mean strength of the field on a uniform m with x = 0, loads included."""
        assert self.m_equation
        m = np.tile(direction, (self.layout.m_nodes, 1))
        state = self.state_at_rest(self.configuration(t, m, np.zeros(self.layout.x_size)))
        strengths = lengths(state.explicit_force_on_m) + lengths(self.load_on_m(t))
        force, moment = global_sum(self.comm, [strengths.sum(), self.m_equation.moment.sum()])
        return float(force / moment)

    def typical_field(self, t: float) -> float:
        """Return the strongest mean field that m feels along the axes and the cube's diagonal."""
        directions = (*np.eye(3), np.full(3, 3**-0.5))
        return max(self.mean_field_on_uniform_m(t, direction) for direction in directions)

    # Energies

    def _energies_with_forces(self, state: State) -> Iterator[tuple[Energy, Forces]]:
        """Yield every energy with its forces at a state, evaluating those that it lacks."""
        for term in self._implicit_in_m:
            yield term, term.forces(state)
        yield from zip(self.evaluated_energies, state.forces, strict=True)

    def _load_energy(self, load: Load, state: State) -> float:
        """Return this rank's share of a load's potential energy, −f·m or −f·x."""
        field = state.m if load.acts_on_m else state.x
        return -float(np.vdot(load.force(state.t), field))

    def potential_terms(self, state: State) -> list[float]:
        """Return this rank's share of each term of the functional that equilibria make stationary.

        Where a field is maximised, this is an enthalpy and differs from the stored energy.
        """
        energies = [
            term.energy(state, forces) for term, forces in self._energies_with_forces(state)
        ]
        return energies + [self._load_energy(load, state) for load in self.loads]

    def stored_energy(self, term: Energy, state: State, forces: Forces) -> float:
        """Return this rank's share of one term's stored energy.

        That is the Legendre transform of its functional in the maximised fields: the electric
        enthalpy plus charge times potential, say.
        """
        energy = term.energy(state, forces)
        if forces.on_x is not None:
            energy += self.layout.maximised_product(forces.on_x, state.x)
        return energy

    def kinetic_energy(self, dm_dt: Floats, dx_dt: Floats) -> float:
        """Return this rank's share of the kinetic energy of these rates."""
        return sum(form.value(dm_dt if form.acts_on_m else dx_dt) for form in self.inertias)

    def energies_by_name(self, state: State) -> dict[str, float]:
        """Return this rank's share of the stored, load and kinetic energies, summed by name."""
        parts = {"kinetic": self.kinetic_energy(state.dm_dt, state.dx_dt)}
        for term, forces in self._energies_with_forces(state):
            parts[term.name] = parts.get(term.name, 0.0) + self.stored_energy(term, state, forces)
        for load in self.loads:
            parts[load.name] = parts.get(load.name, 0.0) + self._load_energy(load, state)
        return parts

    # Constraints

    def restriction(self, k: Floats = ZERO_WAVE_VECTOR) -> Restriction:
        """Return the restriction of all constraints on changes of x that go as exp(−ik·x)."""
        return Restriction.union([constraint.restriction(k) for constraint in self.constraints])

    def with_prescribed_values(self, x: Floats, t: float) -> Floats:
        """Return a copy of x that satisfies the constraints at the time t."""
        x = x.copy()
        for constraint in self.constraints:
            constraint.impose(x, t)
        return x

    @cached_property
    def null_space(self) -> NullSpace:
        """The motions of x that the constraints allow and no energy that is implicit resists."""
        motions = no_motions(self.comm, self.layout.x_size)
        nominal_mass = None
        if self._bodies:
            motions = self._bodies.find_motions()
            nominal_mass = self._bodies.nominal_mass
        masses: list[Callable[[Floats], Floats]] = [form.times for form in self.inertias_of_x]
        if nominal_mass:
            masses.append(nominal_mass)

        def mass(x: Floats) -> Floats:
            return sum((times(x) for times in masses), np.zeros_like(x))

        return NullSpace(self._without_resisted(motions), mass, has_inertia=nominal_mass is None)

    def _without_resisted(self, motions: Motions) -> Motions:
        """Drop the motions that a spring or the like resists, letting scalar unknowns follow."""
        anchors = [term for term in self.implicit_in_x if not term.frame_indifferent]
        if not anchors:
            return motions
        layout = self.layout
        anywhere = self.any_configuration()
        matrices = [term.stiffness_xx(anywhere, ZERO_WAVE_VECTOR) for term in anchors]
        stiffness = ComplexMatrix.sum(matrices)
        if stiffness is None:
            return motions
        scalar_unknowns = []
        for block in layout.x_blocks:
            if isinstance(block.space, GlobalSpace):
                for unit in np.eye(block.width):
                    values = np.tile(unit, (block.space.owned, 1))
                    scalar_unknowns.append(layout.pack_block(block, values))
        diagonal = stiffness.real.getDiagonal().array.copy()
        return motions_without_stiffness(
            motions, scalar_unknowns, lambda x: stiffness(x).real, diagonal
        )
