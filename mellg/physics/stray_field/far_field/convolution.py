"""The convolution of the charges on the grid with the far field's kernel, by parallel FFTs."""

from functools import cached_property
from itertools import pairwise
from math import prod
from pathlib import Path

import numpy as np
from scipy import fft

from mellg.arrays import Complexes, Floats
from mellg.physics.stray_field.far_field.grid import Axis, GridBox
from mellg.physics.stray_field.far_field.influence import fft_length, influence_function
from mellg.runtime.native import bind
from mellg.runtime.parallel import Comm

PRODUCT_LOOPS = Path(__file__).with_name("product.c")

type Shape = tuple[int, ...]


class Convolution:
    """Turns charges on the grid into their potential. Each rank holds those in its own `box`.

    The boxes may overlap, and must span every periodic axis. The FFT has a slab decomposition. Each
    rank transforms a slab of the first axis along the last axis. After a transpose, it does the
    rest of the convolution for some of the last axis's frequencies.
    """

    def __init__(self, axes: list[Axis], box: GridBox, comm: Comm) -> None:
        self._comm = comm
        self._axes = axes
        self._periodic = [along for along in range(3) if axes[along].periodic]
        self._fft_lengths = [fft_length(axis) for axis in axes]
        sizes = [axis.distinct_size for axis in axes]
        self._box = GridBox(np.minimum(box.first, sizes), np.minimum(box.end, sizes))
        self._slabs = _split_evenly(sizes[0], comm.size)
        self._frequencies = _split_evenly(self._fft_lengths[2] // 2 + 1, comm.size)
        self._influence = influence_function(axes, self._frequencies[comm.rank])
        if axes[1].thin:
            _, points, frequency_count = self._influence.shape
            scratch = np.zeros(2 * points * frequency_count)
            self._convolve_thin_axis = bind(
                PRODUCT_LOOPS,
                "convolve_thin_axis",
                points,
                frequency_count,
                self._influence,
                scratch,
            )

    @property
    def nbytes(self) -> int:
        """The memory of this rank's part of the influence function."""
        return self._influence.nbytes

    def __call__(self, grid: Floats) -> None:
        """Overwrite this rank's charges with the potential of all ranks' charges. Collective.

        `grid` covers the box, and may have padding at the end of its last axis.
        """
        wrapped = grid
        for along in self._periodic:
            wrapped = _wrap_around(wrapped, self._fft_lengths[along], along)
        unpadded = wrapped[..., : self._box.end[2] - self._box.first[2]]
        if self._comm.size == 1:
            unpadded[:] = self._convolve_slab(unpadded)
        else:
            self._convolve_boxes(unpadded)
        if self._periodic:
            for along in self._periodic:
                wrapped = wrapped.take(np.arange(grid.shape[along]), along, mode="wrap")
            grid[:] = wrapped

    def _convolve_boxes(self, grid: Floats) -> None:
        """Sum all ranks' boxes into slabs, convolve those, and copy the result to the boxes."""
        comm = self._comm
        first = self._box.first[0]
        parts = [grid[max(s.start - first, 0) : max(s.stop - first, 0)] for s in self._slabs]
        height = _length(self._slabs[comm.rank])
        slab: Floats = np.zeros((height, self._axes[1].distinct_size, self._axes[2].distinct_size))
        received = _all_to_all(comm, parts, [slab[region].shape for region in self._box_regions])
        for region, charges in zip(self._box_regions, received, strict=True):
            slab[region] += charges
        slab = self._convolve_slab(slab)
        potentials = [slab[region] for region in self._box_regions]
        grid[:] = np.concatenate(_all_to_all(comm, potentials, [part.shape for part in parts]))

    @cached_property
    def _box_regions(self) -> list[tuple[slice, ...]]:
        """The index of each rank's box within this rank's slab. The first use is collective."""
        slab = self._slabs[self._comm.rank]
        regions: list[tuple[slice, ...]] = []
        for first, end in self._comm.allgather(self._box):
            start, stop = np.clip([first[0], end[0]], slab.start, slab.stop) - slab.start
            regions.append((slice(start, stop), slice(first[1], end[1]), slice(first[2], end[2])))
        return regions

    def _convolve_slab(self, charges: Floats) -> Floats:
        """Return the potential in this rank's slab, given the charges in it. Collective."""
        length = self._fft_lengths[2]
        spectrum = self._transpose_to_frequencies(fft.rfft(charges, length))
        spectrum = self._convolve_first_two_axes(spectrum)
        spectrum = self._transpose_to_slabs(spectrum)
        return fft.irfft(spectrum, length)[..., : self._axes[2].distinct_size]

    def _transpose_to_frequencies(self, spectrum: Complexes) -> Complexes:
        """Trade all frequencies of this rank's slab for this rank's frequencies of all slabs."""
        if self._comm.size == 1:
            return spectrum
        parts = [spectrum[..., frequencies] for frequencies in self._frequencies]
        shape_of_row = parts[self._comm.rank].shape[1:]
        shapes = [(_length(slab), *shape_of_row) for slab in self._slabs]
        return np.concatenate(_all_to_all(self._comm, parts, shapes))

    def _transpose_to_slabs(self, spectrum: Complexes) -> Complexes:
        """Trade this rank's frequencies of all slabs for all frequencies of this rank's slab."""
        if self._comm.size == 1:
            return spectrum
        parts = [spectrum[slab] for slab in self._slabs]
        shape_of_slab = parts[self._comm.rank].shape[:2]
        shapes = [(*shape_of_slab, _length(frequencies)) for frequencies in self._frequencies]
        return np.concatenate(_all_to_all(self._comm, parts, shapes), axis=2)

    def _convolve_first_two_axes(self, spectrum: Complexes) -> Complexes:
        """Convolve an array that is transformed along its last axis only, and return the like.

        A thin middle axis has so few points that a small matrix is cheaper than a transform.
        """
        if not spectrum.size:
            return spectrum
        first_size, middle_size, _ = spectrum.shape
        spectrum = fft.fft(spectrum, self._fft_lengths[0], axis=0)
        if self._axes[1].thin:
            self._convolve_thin_axis(len(spectrum), spectrum.view(float))
        else:
            spectrum = fft.fft(spectrum, self._fft_lengths[1], axis=1)
            spectrum *= self._influence
            spectrum = fft.ifft(spectrum, axis=1, overwrite_x=True)[:, :middle_size]
        return fft.ifft(spectrum, axis=0, overwrite_x=True)[:first_size]


def _split_evenly(count: int, parts: int) -> list[slice]:
    """Cut `range(count)` into so many consecutive slices of nearly equal length."""
    bounds = [count * part // parts for part in range(parts + 1)]
    return [slice(start, stop) for start, stop in pairwise(bounds)]


def _length(indices: slice) -> int:
    return indices.stop - indices.start


def _wrap_around(grid: Floats, period: int, along: int) -> Floats:
    """Return the first `period` points `along` an axis, with those of later periods added in."""
    first, *later = np.split(grid.swapaxes(0, along), range(period, grid.shape[along], period))
    total = first.copy()
    for part in later:
        total[: len(part)] += part
    return np.ascontiguousarray(total.swapaxes(0, along))


def _all_to_all(comm: Comm, parts: list[np.ndarray], shapes: list[Shape]) -> list[np.ndarray]:
    """Send one of the `parts` to each rank, and receive from each an array of the given shape."""
    sent = np.concatenate([part.ravel() for part in parts])
    sizes = [prod(shape) for shape in shapes]
    received = np.empty(sum(sizes), sent.dtype)
    comm.Alltoallv([sent, [part.size for part in parts]], [received, sizes])
    pieces = np.split(received, np.cumsum(sizes)[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
