"""(H + sC + s²M) y = force at s = iω: its direct solution, and what a solution says in SI."""

from collections.abc import Callable, Mapping

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.mesh.periodic import goes_along
from mellg.model.conductors import Conductor
from mellg.runtime.parallel import largest, total
from mellg.solvers.equilibria.equilibrium import Equilibrium
from mellg.solvers.linalg.complex import both_parts
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.solvers.modes.eigenmodes import refuse_held_body
from mellg.solvers.modes.linearised import Linearised
from mellg.solvers.modes.subspace import products
from mellg.solvers.operators.state import NOTHING, State
from mellg.solvers.operators.statics import RigidMotions
from mellg.solvers.operators.system import System
from mellg.solvers.response.forcing import Forcing, electrodes_of

_POWERS = ("power_in", "power_gilbert", "power_mechanical")
_STIFFNESS_SHARE = 1e-8  # in the norm, so that components without mass count too
_NEGLIGIBLE = 1e-6  # a field's size beside the whole response

# From the amplitudes of m and u to this rank's share of some columns, linearly.
type Observe = Callable[[Complexes, Complexes], Mapping[str, complex]]


def _phases(conductor: Conductor, k: Floats) -> Complexes:
    """The envelope of a potential of one."""
    return np.exp(1j * conductor.points @ (0 * k if goes_along(conductor.repeats, k) else k))


def _inertial_motions(
    system: System, equilibrium: Equilibrium, linear: Linearised
) -> RigidMotions | None:
    """The rigid motions, if only inertia acts on them. At low frequencies they drown the rest."""
    if (solid := system.solid) is None or equilibrium.statics is None or linear.k.any():
        return None
    rigid = equilibrium.statics.rigid
    if linear.curvature and linear.curvature.uu:
        refuse_held_body(system, rigid, linear.curvature, "response")
    dragged = solid.dashpots is not None or any(part.medium.drag for part in solid.model.parts)
    return None if dragged or not len(rigid.basis) else rigid


class Driven:
    def __init__(
        self,
        system: System,
        equilibrium: Equilibrium,
        state: State,
        forcing: Forcing,
        observe: Observe,
    ) -> None:
        self._system, self._forcing, self._observe = system, forcing, observe
        curvature = (
            equilibrium.reduced.hessian.at(state, forcing.k) if equilibrium.reduced else None
        )
        self.linear = linear = Linearised(system, curvature, forcing.k, driven=forcing.voltages)
        solid, m, u = system.solid, linear.rows["m"], linear.rows["u"]
        self._rigid = _inertial_motions(system, equilibrium, linear)
        self._loads, self._given, self._acceleration = np.zeros((3, len(linear.free)), complex)
        self._gilbert, self._kinds = np.zeros((2, len(linear.free)))
        if curvature and system.magnet:
            self._loads[m] = both_parts(curvature.space.project, forcing.on_m).ravel()
            self._gilbert[m] = system.magnet.damping.repeat(2)
        if solid:
            loads = both_parts(solid.widened, forcing.on_u).ravel()
            self._loads[u] = both_parts(self._rigid.relieved, loads) if self._rigid else loads
            if self._rigid and solid.inertial:
                basis = self._rigid.basis + 0j
                self._acceleration[u] = products(system.comm, basis, loads) @ basis
            self._kinds[u] = np.tile([1, 1, 1, 2][: solid.width], solid.space.owned)
        self._electrodes = {
            name: (u.start + 4 * c.nodes + 3, _phases(c, forcing.k))
            for name, c in electrodes_of(system).items()
        }
        for name, voltage in forcing.voltages.items():
            rows, phases = self._electrodes[name]
            self._given[rows] = voltage * phases
        self.force = linear.gathered(self._loads - linear.whole_stiffness(self._given))
        self.idle = not largest(system.comm, self.force.any())
        self._names = list(observe(*self._parted(self._given)))
        self._offsets = self._read_whole(self._given)
        self._drifts = self._read_whole(self._acceleration)[: len(self._names)]

    @property
    def columns(self) -> list[str]:
        ports = [f"{name}_{what}" for name in self._electrodes for what in ("voltage", "current")]
        parts = [f"{name}_{part}" for name in self._names + ports for part in ("re", "im")]
        return [*parts, *_POWERS]

    def weights(self, omega: float) -> Floats:
        """Of each component's square in the energy of a motion at this frequency."""
        linear = self.linear
        moving = omega * linear.spins + omega**2 * linear.masses
        return (moving + _STIFFNESS_SHARE / linear.balance**2) * linear.free

    def misfit(self, error: Complexes, y: Complexes, omega: float) -> float:
        """The largest relative error among m, u and the potential."""
        both = np.abs([self._unmoved(error), self._unmoved(y)]) ** 2
        kinds = self._kinds == np.arange(3)[:, None]
        errors, sizes = total(self.linear.comm, (both * self.weights(omega)) @ kinds.T)
        return float((errors / (sizes + _NEGLIGIBLE**2 * sizes.sum() + 1e-300)).max()) ** 0.5

    def magnetic_share(self, y: Complexes, omega: float) -> float:
        """Roughly, of the motion's energy."""
        energies = self.weights(omega) * np.abs(y) ** 2
        of_m, whole = total(self.linear.comm, [energies[self._kinds == 0].sum(), energies.sum()])
        return float(of_m / (whole or 1))

    def solve(self, omega: float) -> tuple[Complexes, float]:
        """The response, and its error as one step of refinement shows it."""
        if self.idle:
            return 0 * self.force, 0.0
        linear, s = self.linear, 1j * omega
        release_petsc_objects(linear.comm)
        solve = linear.inverse(s)
        y = solve(self.force, 1e-8)
        rest = self.force - linear.stiffness(y) - s * linear.damping(y) - s * s * linear.mass(y)
        correction = solve(rest, 1e-3)
        return y + correction, self.misfit(correction, y, omega)

    def _unmoved(self, y: Complexes) -> Complexes:
        """Without the rigid motion that rounding, or the pins of a body without inertia, leave."""
        if self._rigid is None:
            return y
        y, u = y.copy(), self.linear.rows["u"]
        y[u] = both_parts(self._rigid.removed_from, y[u])
        return y

    def fields(self, y: Complexes, omega: float) -> tuple[Complexes, Complexes]:
        """The amplitudes of m and of u."""
        return self._parted(self._unmoved(self.linear.spread(y)) - self._acceleration / omega**2)

    def _parted(self, whole: Complexes) -> tuple[Complexes, Complexes]:
        curvature, rows = self.linear.curvature, self.linear.rows
        m = both_parts(curvature.space.lift, whole[rows["m"]]) if curvature else NOTHING + 0j
        return m, whole[rows["u"]].reshape(-1, self._system.model.width)[:, :3]

    def _read_whole(self, whole: Complexes) -> Complexes:
        """What is observed, each electrode's voltage and charge, and the product with the loads."""
        comm, shares = self.linear.comm, list(self._observe(*self._parted(whole)).values())
        charges = -self.linear.whole_stiffness(whole) if self._electrodes else whole
        for rows, phases in self._electrodes.values():
            voltage = np.vdot(phases, whole[rows]) / total(comm, len(rows))
            shares += [voltage, np.vdot(phases, charges[rows])]
        values = np.array([*shares, np.vdot(self._loads, whole)], complex)
        return total(comm, values.view(float)).view(complex)

    def read(self, y: Complexes) -> Complexes:
        """Linear in y. `rows` makes the table of it."""
        return self._read_whole(self._unmoved(self.linear.spread(y)))

    def frictions(self, y: Complexes, damped: Complexes) -> Complexes:
        """The magnet's and the body's part of Cy that loses energy, given Cy."""
        return np.array([self._gilbert * y, damped * (self._kinds > 0)])

    def row(self, omega: float, y: Complexes) -> Floats:
        losses = (self.frictions(y, self.linear.damping(y)) @ y.conj()).real
        losses = total(self.linear.comm, losses)
        return self.rows(np.array([omega]), self.read(y)[None], losses[None])[0]

    def rows(self, omegas: Floats, readings: Complexes, losses: Floats) -> Floats:
        """`losses` are the products of each response with its two frictions."""
        scales, s, count = self._system.model.scales, 1j * omegas, len(self._names)
        values, work = np.hsplit(readings + self._offsets, [-1])
        values[:, :count] = values[:, :count] - self._drifts / omegas[:, None] ** 2
        voltages, currents = values[:, count::2], values[:, count + 1 :: 2]
        currents *= s[:, None]
        sources = np.array([self._forcing.voltages.get(name, 0) for name in self._electrodes])
        supplied = (s * work[:, 0] + currents @ sources.conj()).real
        voltages *= scales.voltage
        currents *= scales.charge / scales.time
        powers = np.column_stack([supplied, omegas[:, None] ** 2 * losses]) / 2
        parts = np.ascontiguousarray(values).view(float)
        return np.column_stack([parts, powers * scales.energy / scales.time]) + 0.0
