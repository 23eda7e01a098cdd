"""The smooth potential of charges on the grid, by Fourier transforms that the ranks share."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from math import prod

import numpy as np
from scipy import fft

from mellg.arrays import Floats, Ints
from mellg.runtime.native import bind
from mellg.runtime.parallel import Comm
from mellg.solvers.operators.stray.grid import Axis
from mellg.solvers.operators.stray.kernel import smooth_part, smooth_transform
from mellg.solvers.operators.stray.near import PRODUCTS

type Spectrum = np.ndarray
type Shape = tuple[int, ...]


def _period(axis: Axis) -> int:
    """Even, and so long that no charge meets an image that the magnet does not have."""
    return axis.intervals if axis.periodic else 2 * fft.next_fast_len(axis.size - 1, real=True)


def _shares(count: int, comm: Comm) -> list[slice]:
    return [slice(*ends) for ends in pairwise(count * np.arange(comm.size + 1) // comm.size)]


def _samples(axes: list[Axis], counts: list[int]) -> Iterator[Floats]:
    """Planes of the kernel, at distances from zero up or, along periodic axes, at wave numbers."""
    steps = [2 * np.pi / (a.step * a.intervals) if a.periodic else a.spacing for a in axes]
    x, y, z = np.ix_(*((step * np.arange(n)) ** 2 for step, n in zip(steps, counts, strict=True)))
    periodic = [axis.periodic for axis in axes]
    for plane in x[:, None]:
        waves, offsets = (
            sum((s for s, p in zip((plane, y, z), periodic, strict=True) if p == kind), 0 * plane)
            for kind in (True, False)
        )
        yield (
            smooth_transform(sum(periodic), waves, offsets)
            if any(periodic)
            else smooth_part(offsets)
        )


def _transformed(kernel: Floats, axis: Axis, along: int) -> Floats:
    """The transform of an even kernel, such that the splines interpolate it in both arguments."""
    if not axis.periodic:
        kernel = fft.dct(kernel, type=1, axis=along)
    if axis.thin:
        return kernel
    turns = np.linspace(0, np.pi, kernel.shape[along])
    phases = np.outer(turns, np.arange(axis.order) - axis.order // 2 + 1)
    squares = (np.cos(phases) @ axis.polynomials()[0]) ** 2
    if axis.periodic:
        squares *= axis.step
        squares[1:][-1:] /= 2  # the shortest wave stands for both directions
    return kernel / np.expand_dims(squares, tuple(a for a in range(3) if a != along))


def _mirrored(half: Floats, along: int) -> Floats:
    count = half.shape[along]
    return half.take([*range(count), *range(count - 2, 0, -1)], axis=along)


def _folded(grid: Floats, period: int, along: int) -> Floats:
    first, *others = np.split(grid.swapaxes(0, along), range(period, grid.shape[along], period))
    first = first.copy()
    for other in others:
        first[: len(other)] += other
    return np.ascontiguousarray(first.swapaxes(0, along))


def _exchanged(comm: Comm, parts: list[Spectrum], shapes: list[Shape]) -> list[Spectrum]:
    """Send a part to each rank, and receive one of the given shape from each."""
    sent, sizes = np.concatenate([part.ravel() for part in parts]), [*map(prod, shapes)]
    received = np.empty(sum(sizes), sent.dtype)
    comm.Alltoallv([sent, [part.size for part in parts]], [received, sizes])
    return [*map(np.reshape, np.split(received, np.cumsum(sizes)[:-1]), shapes, strict=True)]


def _shared(planes: slice, box: Ints) -> tuple[slice, ...]:
    """The points of a box within some planes, counted from the first of them."""
    first, last = (box[:, 0].clip(planes.start, planes.stop) - planes.start).tolist()
    return slice(first, last), *map(slice, *box[:, 1:].tolist(), strict=True)


class Convolution:
    """Each rank transforms some planes along the last axis, then some wave numbers along the rest.

    A thin middle axis has so few points that a matrix couples them for less than a transform.
    `box` has the first points and the ends of this rank's charges. It spans every periodic axis.
    """

    def __init__(self, axes: list[Axis], box: Ints, comm: Comm) -> None:
        self._comm, self._axes, self._periods = comm, axes, [_period(axis) for axis in axes]
        self._box = np.minimum(box, [axis.distinct for axis in axes])
        counts = [period // 2 + 1 for period in self._periods]
        self._planes, self._waves = _shares(axes[0].distinct, comm), _shares(counts[2], comm)
        lines = [
            _transformed(plane, axes[2], 2)[..., self._waves[comm.rank]].copy()
            for plane in _samples(axes, counts)
        ]
        kernel = _transformed(np.concatenate(lines), axes[0], 0) / (4 * np.pi)
        if axes[1].thin:
            self._symbol = symbol = np.ascontiguousarray(kernel[:, : axes[1].size])
            scratch = np.zeros(2 * symbol[0].size)
            self._couple = bind(PRODUCTS, "couple_levels", *symbol.shape[1:], symbol, scratch)
        else:
            self._symbol = _mirrored(_transformed(_mirrored(kernel, 0), axes[1], 1), 1)

    @property
    def nbytes(self) -> int:
        return self._symbol.nbytes

    @cached_property
    def _places(self) -> list[tuple[slice, ...]]:
        """Where the box of each rank lies in this rank's planes. Collective."""
        planes = self._planes[self._comm.rank]
        return [_shared(planes, box) for box in self._comm.allgather(self._box)]

    def _across(self, waves: Spectrum) -> Spectrum:
        """The convolution over the first two axes."""
        if not waves.size:
            return waves
        (planes, lines, _), periods = waves.shape, self._periods
        waves = fft.fft(waves, periods[0], axis=0)
        if self._axes[1].thin:
            self._couple(len(waves), waves.view(float))
        else:
            waves = fft.fft(waves, periods[1], axis=1)
            waves *= self._symbol
            waves = fft.ifft(waves, axis=1, overwrite_x=True)[:, :lines]
        return fft.ifft(waves, axis=0, overwrite_x=True)[:planes]

    def __call__(self, grid: Floats) -> None:
        """Replace each rank's charges by the potential of all. Lines may have spare points."""
        folded, periodic = grid, [a for a in range(3) if self._axes[a].periodic]
        for along in periodic:
            folded = _folded(folded, self._periods[along], along)
        self._convolve(folded[..., : self._box[1, 2] - self._box[0, 2]])
        for along in periodic:
            folded = folded.take(np.arange(grid.shape[along]), along, mode="wrap")
        if periodic:
            grid[:] = folded

    def _convolve(self, grid: Floats) -> None:
        comm, period, first = self._comm, self._periods[2], self._box[0, 0]
        lines, size = (axis.distinct for axis in self._axes[1:])
        if comm.size == 1:
            grid[:] = fft.irfft(self._across(fft.rfft(grid, period)), period)[..., :size]
            return
        heights = [planes.stop - planes.start for planes in self._planes]
        widths = [waves.stop - waves.start for waves in self._waves]
        own = np.zeros((heights[comm.rank], lines, size))
        parts = [grid[max(p.start - first, 0) : max(p.stop - first, 0)] for p in self._planes]
        charges = _exchanged(comm, parts, [own[place].shape for place in self._places])
        for place, part in zip(self._places, charges, strict=True):
            own[place] += part
        waves = fft.rfft(own, period)
        shapes: list[Shape] = [(height, lines, widths[comm.rank]) for height in heights]
        waves = np.concatenate(_exchanged(comm, [waves[..., w] for w in self._waves], shapes))
        waves, shapes = self._across(waves), [(len(own), lines, width) for width in widths]
        waves = np.concatenate(_exchanged(comm, [waves[p] for p in self._planes], shapes), axis=2)
        own = fft.irfft(waves, period)[..., :size]
        pieces = [own[place] for place in self._places]
        grid[:] = np.concatenate(_exchanged(comm, pieces, [part.shape for part in parts]))
