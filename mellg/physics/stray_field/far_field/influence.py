"""The influence function: the factor from charges to the potential on the grid, in Fourier space.

It is the transform of the far field's kernel 1/4πr, divided by the squared transform of the
B-splines. The B-splines then interpolate the kernel in both of its arguments.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from mellg.arrays import Floats
from mellg.physics.stray_field.far_field.grid import Axis
from mellg.physics.stray_field.kernel import far_kernel, far_kernel_transform


def fft_length(axis: Axis) -> int:
    """Return the length of the FFT along an axis.

    An open axis is padded with zeros to an even length at which no charge meets a false image.
    """
    if axis.periodic:
        return axis.intervals
    return 2 * fft.next_fast_len(axis.size - 1, real=True)


def influence_function(axes: list[Axis], frequencies: slice) -> Floats:
    """Return the influence function for some of the last axis's non-negative `frequencies`.

    Along the first two axes it has all frequencies, in the order of the FFT. If the middle axis is
    thin, it is not transformed: the result then has the distances between its points along that
    axis, and only the non-negative frequencies along the first.
    """
    planes = [_transform(plane, axes, 2)[..., frequencies].copy() for plane in _kernel_planes(axes)]
    values = _transform(np.concatenate(planes), axes, 0) / (4 * np.pi)
    if axes[1].thin:
        return np.ascontiguousarray(values[:, : axes[1].size])
    values = _transform(_add_negative_frequencies(values, 0), axes, 1)
    return _add_negative_frequencies(values, 1)


def _kernel_planes(axes: list[Axis]) -> Iterator[Floats]:
    """Yield the kernel for one index along the first axis at a time, which bounds the memory.

    The kernel is even, so half of each FFT's length suffices. It is sampled at distances along the
    open axes, and is already transformed along the periodic ones.
    """
    first, middle, last = np.ix_(*[_sample_points(axis) ** 2 for axis in axes])
    periodic_count = sum(axis.periodic for axis in axes)
    for plane in first[:, None]:
        squared_wave_numbers = np.zeros_like(plane)
        squared_distances = np.zeros_like(plane)
        for axis, squares in zip(axes, (plane, middle, last), strict=True):
            if axis.periodic:
                squared_wave_numbers = squared_wave_numbers + squares
            else:
                squared_distances = squared_distances + squares
        if periodic_count:
            yield far_kernel_transform(periodic_count, squared_wave_numbers, squared_distances)
        else:
            yield far_kernel(squared_distances)


def _sample_points(axis: Axis) -> Floats:
    """Return a periodic axis's non-negative wave numbers, or an open axis's distances."""
    indices = np.arange(fft_length(axis) // 2 + 1)
    if axis.periodic:
        return 2 * np.pi / (axis.step * axis.intervals) * indices
    return axis.spacing * indices


def _transform(kernel: Floats, axes: list[Axis], along: int) -> Floats:
    """Transform half of an even kernel `along` one axis, and divide out that axis's B-splines."""
    axis = axes[along]
    if not axis.periodic:
        kernel = fft.dct(kernel, type=1, axis=along)
    if axis.thin:  # Lagrange polynomials interpolate as they are
        return kernel
    phase_per_step = np.linspace(0, np.pi, kernel.shape[along])
    offsets = np.arange(axis.order) - axis.order // 2 + 1
    values_at_knot = axis.polynomials()[0]
    divisor = (np.cos(np.outer(phase_per_step, offsets)) @ values_at_knot) ** 2
    if axis.periodic:
        divisor *= axis.step  # from the continuous transform to the discrete one
        if len(divisor) > 1:
            divisor[-1] /= 2  # the Nyquist frequency stands for both of its signs
    other_axes = tuple(other for other in range(3) if other != along)
    return kernel / np.expand_dims(divisor, other_axes)


def _add_negative_frequencies(half: Floats, along: int) -> Floats:
    """Extend an even function of frequency from 0, ..., n/2 to all n, in the order of the FFT."""
    count = half.shape[along]
    return half.take([*range(count), *range(count - 2, 0, -1)], axis=along)
