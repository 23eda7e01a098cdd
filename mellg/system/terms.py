"""The kinds of term that a system of equations is the sum of.

| Kind | Gives | Enters the linearisation as |
|---|---|---|
| `Energy` | a potential energy and its forces | the stiffness K |
| `Load` | a force that depends on time alone | |
| `Inertia` | a kinetic energy | the mass M |
| `Dissipation` | a dissipation function | the damping C |
| `Drive` | a force on m that has no energy | |

`system.local` derives the first, third and fourth kind from UFL densities. A wave vector k means
that a matrix acts on the envelopes of fields that go as exp(−ik·x).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.system.algebra.complex import ComplexMatrix
from mellg.system.state import Configuration, Forces, State

type Remainder = Callable[[Complexes], Complexes]
"""The product of a nonlocal operator with a field of shape (nodes, 3)."""


class SplitOperator(NamedTuple):
    """A linear operator as a sparse matrix plus, if it is nonlocal, a remainder."""

    sparse: ComplexMatrix
    remainder: Remainder | None = None


class SchemeErrors(NamedTuple):
    """One term's part in the discrete energy law of the first-order scheme, on this rank."""

    numerical: float
    """The energy that the implicit step dissipates."""
    coupling: float
    """The energy lost because m and x are advanced one after the other, with their work aside."""


class Energy(ABC):
    """A potential energy E(m, x, t). Every method is collective."""

    name: str
    """Energies of one name are summed in the table's column E_<name>."""
    depends_on_m = False
    depends_on_x = False
    implicit_in_m = False
    """Whether it is the energy of m alone that `UnitVectorEquation.laplacian` stands for."""
    implicit_in_x = False
    """Whether ∂²E/∂x² is constant, and part of the matrix of time steps and static solves."""
    frame_indifferent = False
    """Whether rigid motions of the body are known to leave it unchanged."""
    is_nonlocal = False

    @abstractmethod
    def forces(self, at: Configuration) -> Forces:
        """Return −∂E/∂m and −∂E/∂x at the nodes."""

    @abstractmethod
    def energy(self, at: Configuration, forces: Forces) -> float:
        """Return this rank's share of E, given the forces at the same configuration."""

    def force_on_x(self, at: Configuration) -> Floats:
        """Return −∂E/∂x alone, of an energy that depends on x."""
        force = self.forces(at).on_x
        assert force is not None
        return force

    def stiffness_mm(self, at: Configuration, k: Floats) -> SplitOperator | None:
        """Return ∂²E/∂m², or None if it is zero."""
        return None

    def stiffness_mx(self, at: Configuration, k: Floats) -> ComplexMatrix | None:
        """Return ∂²E/∂m∂x, or None if it is zero."""
        return None

    def stiffness_xx(self, at: Configuration, k: Floats) -> ComplexMatrix | None:
        """Return ∂²E/∂x² as a new matrix, or None if it is zero."""
        return None

    def stiffness_xx_times(self, at: Configuration, change: Floats) -> Floats:
        """Return ∂²E/∂x² times a change of x."""
        matrix = self.stiffness_xx(at, np.zeros(3))
        if matrix is None:
            return np.zeros_like(change)
        return matrix(change).real

    def external_work(self, old: State, new: State, centred: bool) -> float:
        """Return this rank's share of the work done over a step by E's own dependence on time.

        `centred` asks for the trapezoidal rule, where the first-order scheme takes the new state.
        """
        return 0.0

    def scheme_errors(self, old: State, new: State) -> SchemeErrors | None:
        """Return its part in the first-order energy law, or None to leave that to the ledger.

        The ledger can treat any energy but one that is implicit in x and also depends on m.
        """
        return None


@dataclass(frozen=True)
class SampleTime:
    """The time at which a step wants a force."""

    t: float
    step: float
    """The length of the step."""
    step_end: float
    window: tuple[float, float] | None = None
    """The interval that t stands for, if jumps within it are to be weighed by their share."""


class Load(ABC):
    """A force f(t) on m or on x, whose potential energy is −f·m or −f·x."""

    name: str
    """Loads of one name are summed in the table's column E_<name>."""
    acts_on_m: bool

    @property
    @abstractmethod
    def varies(self) -> bool:
        """Whether the force changes in time."""

    @abstractmethod
    def force(self, t: float, window: tuple[float, float] | None = None) -> Floats:
        """Return the nodal force at t. The caller must not change the array.

        With a window, each jump within it counts by the share of the window that follows it. A
        step that samples the force then gives a pulse its exact impulse, wherever the pulse lies.
        """


class RateForm(ABC):
    """A quadratic form ½ v·Av of the rate v of m or of x, with a constant symmetric matrix A."""

    acts_on_m: bool

    @abstractmethod
    def matrix(self, k: Floats) -> ComplexMatrix:
        """Return A. The caller must not change it."""

    @abstractmethod
    def times(self, rate: Floats) -> Floats:
        """Return Av, in the shape of v."""

    def value(self, rate: Floats) -> float:
        """Return this rank's share of ½ v·Av."""
        return float(np.vdot(self.times(rate), rate)) / 2


@dataclass(frozen=True)
class Inertia:
    """A kinetic energy, whose matrix is a mass matrix. It goes to the column E_kinetic."""

    form: RateForm


@dataclass(frozen=True)
class Dissipation:
    """A dissipation function, which is half the power lost, and whose matrix is a damping."""

    account: str
    """The energy lost goes to the column ledger_<account>, and the power to power_<account>."""
    form: RateForm
    frame_indifferent: bool = False
    """Whether rigid motions of the body are known to dissipate nothing."""


class Drive(ABC):
    """A force on m that has no energy. Only a time step feels it."""

    account: str
    """Its work goes to the column ledger_<account>, which several drives may share."""
    is_white_noise = False
    """Whether its force belongs to one whole step, and is independent of all other steps."""

    @abstractmethod
    def force(self, m: Floats, when: SampleTime) -> Floats:
        """Return the nodal force, in the units of −∂E/∂m. Collective.

        m has unit length, and only the part normal to it acts. The force is never extrapolated: a
        step asks for it at the m that it predicts for `when.t`.
        """

    @abstractmethod
    def acting_inputs(self, t: float) -> list[str]:
        """Return the keys of the inputs that make it act at this time, for messages. Collective."""


type Term = Energy | Load | Inertia | Dissipation | Drive
