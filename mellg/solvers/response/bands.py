"""Many frequencies, band by band: each by a reduced model that a direct solve has confirmed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import cycle, islice, pairwise
from math import ceil, log

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.runtime.parallel import global_max
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.solvers.response.driven import DrivenProblem, Readings
from mellg.solvers.response.reduced import ReducedModel

FEW_FREQUENCIES = 4  # for which a model would cost as much as it saves
MAX_VECTORS = 160  # a band that needs more is halved
_WIDEST = 30  # the ratio of a band's ends. Far below its shift, a model cannot see its own error.
_SAMPLES = 24
# A mode that the basis lacks leaves its share of the drive in the residual at every frequency, and
# adds that share times the band over its own width to the response. So the residual has to be much
# smaller than the tolerance. At a pole that the model has, the error is of second order.
_MARGIN = 1e-5
_MARGIN_AT_POLES = 1e-2
_LOSSLESS = 1e-11  # a pole's real part over its size, below which it is rounding
_NARROWEST = 1e-8  # and the least that it counts as, in judging a line
_VISIBLE = 1e-3  # a line's share of the response at its centre
_CHUNK = 256  # frequencies between two polls

type Tabulate = Callable[[Floats, Readings], Floats]
"""From some angular frequencies and their readings to a row of a table for each."""


@dataclass(frozen=True)
class Band:
    """The results at some rising angular frequencies. All up to `end` is done once these are."""

    end: float
    omegas: Floats
    rows: Floats
    error: float
    """The relative error, as a direct solve shows it."""
    model_size: int = 0
    """The number of vectors of its reduced model, or zero if it was solved directly."""
    lines: list[tuple[complex, Floats]] = field(default_factory=list)
    """The poles that make resonance lines in it, each with the row at its centre."""


def _poles_within(poles: Complexes, low: float, high: float) -> Complexes:
    """Return the underdamped poles whose frequency lies in a band, by rising frequency."""
    inside = (low <= poles.imag) & (poles.imag <= high) & (np.abs(poles.real) < poles.imag)
    return poles[inside][np.argsort(poles.imag[inside])]


def _line_centres(poles: Complexes) -> Complexes:
    """Return s = iω at each pole's frequency, or just beside it for a pole without loss."""
    return 1j * poles.imag + np.maximum(poles.real + _NARROWEST * np.abs(poles), 0)


class BandSolver:
    """Solves a driven problem at many frequencies. `poll` runs between solves, and may raise."""

    def __init__(
        self, problem: DrivenProblem, tabulate: Tabulate, tolerance: float, poll: Callable[[], None]
    ) -> None:
        self._problem = problem
        self._tabulate = tabulate
        self._tolerance = tolerance
        self._poll = poll
        self._comm = problem.linear.comm

    def solve_directly(self, omegas: Floats) -> Iterator[Band]:
        """Yield a band of one frequency for each direct solve."""
        for omega in omegas.tolist():
            self._poll()
            y, error = self._problem.solve(omega)
            only = np.array([omega])
            yield Band(omega, only, self._tabulate(only, self._problem.readings(omega, y)), error)

    def solve_by_models(self, omegas: Floats, start: float) -> Iterator[Band]:
        """Yield the bands that cover some rising frequencies, with the lines from `start` on."""
        count = max(1, ceil(log(omegas[-1] / start) / log(_WIDEST)))
        edges = np.geomspace(start, omegas[-1], count + 1)
        groups = np.split(omegas, np.searchsorted(omegas, edges[1:-1], "right"))
        for (low, high), group in zip(pairwise(edges), groups, strict=True):
            yield from self._bisect_until_modelled(low, high, group)

    def _bisect_until_modelled(self, low: float, high: float, omegas: Floats) -> Iterator[Band]:
        """Yield a band by one model, or else its two halves, or direct solves if they are few."""
        if band := self._solve_by_one_model(low, high, omegas):
            yield band
        elif len(omegas) <= 2 * FEW_FREQUENCIES:
            yield from self.solve_directly(omegas)
        else:
            middle = omegas[len(omegas) // 2]
            yield from self._bisect_until_modelled(low, middle, omegas[omegas <= middle])
            yield from self._bisect_until_modelled(middle, high, omegas[omegas > middle])

    def _inaccurate_points(self, model: ReducedModel, low: float, high: float) -> list[complex]:
        """Return the values of s in a band at which the model is not accurate, worst first."""
        evenly_spaced = 1j * np.geomspace(low, high, _SAMPLES)
        centres = _line_centres(_poles_within(model.poles(), low, high))
        s = np.concatenate([evenly_spaced, centres])
        margins = np.repeat([_MARGIN, _MARGIN_AT_POLES], [len(evenly_spaced), len(centres)])
        excess = model.error_estimates(s, model.solve(s)) / (margins * self._tolerance)
        return [s[index] for index in np.argsort(-excess) if not excess[index] <= 1]

    def _build_model(self, low: float, high: float) -> ReducedModel | None:
        """Grow a model greedily until it is accurate in a band. None if it would be too large."""
        centre = (low + high) / 2
        shift = complex(max(0.1 * (high - low), 1e-6 * centre), centre)
        release_petsc_objects(self._comm)
        model = ReducedModel(self._problem, shift, MAX_VECTORS)
        while True:
            # Rounding in the dense solves may differ between machines, so one rank decides.
            points = self._comm.bcast(self._inaccurate_points(model, low, high))
            if points and not model.spare_capacity:
                return None
            has_grown = False
            for s in islice(cycle(points), min(model.spare_capacity, 2 + model.size // 5)):
                self._poll()
                has_grown |= model.improve_at(s)
            if not has_grown:
                return model

    def _visible_lines(self, model: ReducedModel, poles: Complexes) -> Complexes:
        """Return the poles that the drive excites, and that are modes of the whole system too."""
        centres = _line_centres(poles)
        residues = model.residues(poles)
        heights = np.linalg.norm(residues, axis=1) / np.abs(centres - poles)
        is_excited = heights > _VISIBLE * np.linalg.norm(model.solve(centres), axis=1)
        is_mode = model.error_estimates(poles, residues, forced=False) < _VISIBLE
        poles = poles[is_excited & is_mode]
        return np.where(np.abs(poles.real) > _LOSSLESS * np.abs(poles), poles, 1j * poles.imag)

    def _evaluate(
        self, model: ReducedModel, poles: Complexes, omegas: Floats
    ) -> tuple[Floats, float]:
        """Return the model's row at each frequency, and the frequency where it is least certain."""
        rows = []
        doubts = []
        for chunk in np.split(omegas, range(_CHUNK, len(omegas), _CHUNK)):
            self._poll()
            s = 1j * chunk
            coefficients = model.solve(s)
            rows.append(self._tabulate(chunk, model.readings(chunk, coefficients)))
            pole_distances = np.abs(s[:, None] - poles).min(axis=1, initial=abs(model.shift))
            errors = model.error_estimates(s, coefficients) + 1e-16
            doubts.append(errors / pole_distances.clip(1e-300))
        most_doubtful = float(global_max(self._comm, omegas[np.concatenate(doubts).argmax()]))
        return np.concatenate(rows), most_doubtful

    def _solve_by_one_model(self, low: float, high: float, omegas: Floats) -> Band | None:
        """Return the band, or None if no model fits it or a direct solve contradicts the model."""
        model = self._build_model(low, high)
        if model is None:
            return None
        poles = model.poles()
        lines = self._comm.bcast(self._visible_lines(model, _poles_within(poles, low, high)))
        has_loss = lines.real < 0  # without loss there is no response at a line's centre
        centres = np.where(has_loss, lines.imag, high)
        rows, omega = self._evaluate(model, poles, np.concatenate([omegas, centres, [high]]))

        (modelled,) = model.expand(model.solve(np.array([1j * omega])))
        model_size = model.size
        del model  # with its factorisation, before the next is made
        exact, error_of_exact = self._problem.solve(omega)
        error = self._problem.relative_error(modelled - exact, exact, omega)
        if not global_max(self._comm, error <= self._tolerance + 10 * error_of_exact):
            return None

        rows_at_centres = rows[len(omegas) : -1]
        rows_at_centres[~has_loss] = np.nan
        lines_with_rows = list(zip(lines, rows_at_centres, strict=True))
        return Band(high, omegas, rows[: len(omegas)], error, model_size, lines_with_rows)
