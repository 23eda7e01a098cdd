"""A chain of images between two minima, relaxed normal to itself, with its tops on saddles."""

from collections.abc import Iterator, Sequence
from itertools import count, islice, pairwise

import numpy as np

from mellg.arrays import Floats
from mellg.errors import RunError
from mellg.runtime.parallel import dot
from mellg.solvers.barriers.curvatures import Curvatures, lowest_curvatures
from mellg.solvers.barriers.restraint import RestrainedEnergy
from mellg.solvers.barriers.saddle import climb
from mellg.solvers.barriers.sphere import Metric
from mellg.solvers.equilibria.reduced_energy import EnergyPoint, ReducedEnergy
from mellg.system.algebra.vectors import longest, tangential

# The force normal to the path, as a share of the greatest along it: before a climb, and at the end.
_ROUGH_TOLERANCE = 0.1
_FINE_TOLERANCE = 0.01
_MAX_ROUGH_SWEEPS = 60
_LARGEST_TURN = 0.4  # radians: no node moves further to even the spacing, or to leave a ridge
_MAX_RIDGES = 8


class EnergyPath:
    """The images of a path, which `search` moves onto a minimum energy path.

    `saddles` are the indices of the images that have climbed, and no longer move with the others.
    `noise` holds three rough directions, and `goal` is the torque wanted at a saddle.
    """

    def __init__(
        self,
        energy: ReducedEnergy,
        metric: Metric,
        images: Sequence[EnergyPoint],
        saddles: Sequence[int],
        noise: Floats,
        goal: float,
    ) -> None:
        self._energy = energy
        self._metric = metric
        self._noise = noise
        self._goal = goal
        self.images = list(images)
        self.saddles = list(saddles)
        self.curvatures: Curvatures | None = None  # at the top, once the search has ended

    @property
    def top(self) -> int:
        """The index of the highest saddle. Of equal ones, it is the first that was found."""
        highest = max(self.images[index].energy for index in self.saddles)
        threshold = highest - self._energy_resolution()
        return next(index for index in self.saddles if self.images[index].energy >= threshold)

    @property
    def curvature_resolution(self) -> float:
        """The field by which what is left of the torque blurs a curvature."""
        return 10 * self._goal

    def gaps(self) -> Floats:
        """Return the distance from each image to the next."""
        states = [image.state.m for image in self.images]
        return np.array([self._metric.distance(a, b) for a, b in pairwise(states)])

    def search(self) -> Iterator[float]:
        """Move the images. After each iteration, yield about what fraction of the work is left."""
        for _ in range(_MAX_RIDGES):
            if not self.saddles:
                yield from islice(self._relax(_ROUGH_TOLERANCE), _MAX_ROUGH_SWEEPS)
                self.saddles = [1 + int(np.argmax([image.energy for image in self.images[1:-1]]))]
            while True:
                for index in self.saddles:
                    yield from self._climb(index)
                if self._leave_ridge():
                    break
                yield from self._relax(_FINE_TOLERANCE)
                higher = self._image_beside_higher_top()
                if higher is None:
                    return
                self.saddles.append(higher)
        raise RunError(
            "every saddle found has more than one unstable direction.\n"
            "  Give barrier.via, or more barrier.images."
        )

    def _energy_resolution(self) -> float:
        """Return the difference of energies below which two images count as equally high."""
        energies = [image.energy for image in self.images]
        return 1e-4 * float(np.ptp(energies)) + self.images[0].rounding_error

    def _tangent(self, index: int) -> Floats:
        """Return the path's upwind unit tangent at an image, which keeps kinks out of the path.

        It points along the chord to the higher neighbour. At an extremum it blends both chords.
        """
        before, here, after = self.images[index - 1 : index + 2]
        forward = self._metric.tangent_towards(here.state.m, after.state.m)
        backward = -self._metric.tangent_towards(here.state.m, before.state.m)
        rise_after = after.energy - here.energy
        rise_before = before.energy - here.energy
        if rise_after > 0 > rise_before:
            return forward
        if rise_before > 0 > rise_after:
            return backward
        small, large = np.sort(np.abs([rise_after, rise_before])) + self._energy_resolution()
        if rise_after > rise_before:
            return self._metric.normalise(large * forward + small * backward)
        return self._metric.normalise(small * forward + large * backward)

    def _slope(self, index: int, tangent: Floats) -> float:
        """Return the derivative of the energy at an image along a direction."""
        return dot(self._metric.comm, self.images[index].gradient, tangent)

    def _move(self, index: int, change: Floats) -> None:
        """Add a change to an image's m, scaled down if it would turn a node too far."""
        state = self.images[index].state
        change = change * _LARGEST_TURN / max(longest(self._metric.comm, change), _LARGEST_TURN)
        self.images[index] = self._energy.evaluate(state.m + change, state)

    def _redistribute(self, allowed: float) -> None:
        """Even the spacing between fixed images, where a gap is off its mean by this share."""
        gaps = self.gaps()
        states = [image.state.m for image in self.images]
        for first, last in pairwise([0, *sorted(self.saddles), len(gaps)]):
            own = gaps[first:last]
            if np.abs(own - own.mean()).max() <= allowed * own.mean():
                continue
            for index, shift in enumerate(np.cumsum(own.mean() - own)[:-1], first + 1):
                neighbour = index + 1 if shift > 0 else index - 1
                length = min(abs(shift), gaps[min(index, neighbour)] / 2)
                tangent = self._metric.tangent_towards(states[index], states[neighbour])
                self._move(index, length * tangent)

    def _sweep(self, tolerance: float) -> float:
        """Relax each free image normal to the path, from the top down.

        Returns the largest force normal to the path, as a share of the greatest along it.
        """
        metric = self._metric
        gaps = self.gaps()
        mean_gap = float(gaps.mean())
        energies = [image.energy for image in self.images]
        steepest = max(np.abs(np.diff(energies) / np.maximum(gaps, mean_gap / 100)))
        steepest = max(steepest, self.curvature_resolution * metric.total_moment / _FINE_TOLERANCE)
        free = set(range(1, len(self.images) - 1)) - set(self.saddles)
        worst = 0.0
        for index in sorted(free, key=lambda index: -energies[index]):
            image = self.images[index]
            tangent = self._tangent(index)
            slope = self._slope(index, tangent)
            normal_force = image.gradient / metric.weights - slope * tangent
            share = metric.dot(normal_force, normal_force) ** 0.5 / steepest
            worst = max(worst, share)
            if share > tolerance / 2:
                # Moving an image turns its tangent, which pulls it back as this spring does.
                proximal = max(abs(slope), steepest / 10) / mean_gap
                curvature = steepest / mean_gap
                across = RestrainedEnergy(self._energy, metric, image, tangent, curvature, proximal)
                self.images[index] = across.minimise(most_steps=12, reduction=0.1)
        return worst

    def _relax(self, tolerance: float) -> Iterator[float]:
        """Sweep until the normal force is within the tolerance, yielding as `search` does."""
        for sweeps in count():
            # The spacing matters little, and must not keep the images moving for ever.
            self._redistribute(0.1 + 0.01 * sweeps)
            worst = self._sweep(tolerance)
            if worst <= tolerance:
                return
            left = min(1.0, np.log(worst / _FINE_TOLERANCE) / np.log(1 / _FINE_TOLERANCE))
            yield left / 2 if self.saddles else left

    def _smooth_noise(self, m: Floats) -> Floats:
        """Return smooth random directions that are tangent to m."""
        weights = self._metric.weights
        return np.array([self._energy.precondition(m, weights * noise) for noise in self._noise])

    def _climb(self, index: int) -> Iterator[float]:
        """Move an image onto the nearest saddle, yielding as `search` does."""
        image = self.images[index]
        trust_radius = float(self.gaps()[index - 1 : index + 1].min()) / 3
        tangent = self._tangent(index)
        noise = self._smooth_noise(image.state.m)
        for higher in climb(
            self._energy, self._metric, image, tangent, noise, trust_radius, self._goal
        ):
            self.images[index] = higher
            yield 0.5

    def _leave_ridge(self) -> bool:
        """Find the top's curvatures. If a second is negative, push the path that way and say so.

        A symmetric first guess may lead to such a saddle of higher order.
        """
        metric = self._metric
        top = self.top
        state = self.images[top].state
        tangent = self._tangent(top)
        # The tangent may be an eigenvector itself, and would then pass for the lowest at once.
        noise = [metric.normalise(rough) for rough in self._smooth_noise(state.m)]
        start = np.array([tangent + noise[2] / 2, *noise[:2]])
        resolution = self.curvature_resolution
        self.curvatures = lowest_curvatures(self._energy, metric, state, start, resolution)
        if self.curvatures.values[1] >= -resolution:
            return False

        first, second = self.curvatures.directions[:2]
        push = metric.dot(second, tangent) * first - metric.dot(first, tangent) * second
        if metric.dot(push, push):
            push = push * _LARGEST_TURN / longest(metric.comm, push)
        else:
            push = second
        last = len(self.images) - 1
        for index in range(1, last):
            share = np.interp(index, [0, top, last], [0, 1, 0])
            self._move(index, share * tangential(self.images[index].state.m, push))
        self.saddles = []
        return True

    def _peak_between(self, index: int, gap: float) -> float:
        """Return the highest energy from an image to the next, by Hermite's cubic interpolation."""
        a, b = self.images[index : index + 2]
        if index in self.saddles or index + 1 in self.saddles:
            return max(a.energy, b.energy)
        forward = self._metric.tangent_towards(a.state.m, b.state.m)
        backward = self._metric.tangent_towards(b.state.m, a.state.m)
        slope_out = gap * self._slope(index, forward)
        slope_back = gap * self._slope(index + 1, backward)
        s = np.linspace(0, 1, 21)
        cubic = a.energy + (b.energy - a.energy) * s**2 * (3 - 2 * s)
        cubic += s * (1 - s) * (slope_out * (1 - s) + slope_back * s)
        return float(cubic.max())

    def _image_beside_higher_top(self) -> int | None:
        """Return a free image beside which the energy seems to rise above the highest saddle."""
        gaps = self.gaps()
        highest = self.images[self.top].energy + 10 * self._energy_resolution()
        best = None
        for index, gap in enumerate(gaps):
            free = {index, index + 1} - {0, len(gaps), *self.saddles}
            peak = self._peak_between(index, float(gap))
            if free and peak > highest:
                highest = peak
                best = max(free, key=lambda candidate: self.images[candidate].energy)
        return best
