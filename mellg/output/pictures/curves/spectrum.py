"""The amplitude spectrum of a column."""

import numpy as np

from mellg.arrays import Floats

FEWEST_ROWS = 8
_PADDING = 8  # so that the top of a peak is drawn, wherever it falls between two bins


def amplitude_spectrum(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Frequencies and amplitudes, under a Hann window: a steady sine peaks at its amplitude."""
    from scipy.interpolate import CubicSpline

    # The median keeps evenly spaced rows as they are, whatever the last one does.
    span = t[-1] - t[0]
    step = max(float(np.median(np.diff(t))), span / (16 * len(t)))
    even = CubicSpline((t - t[0]) / step, values)(np.arange(int(span / step + 1e-6) + 1))
    window, size = np.hanning(len(even)), _PADDING * len(even)
    swing = (even - np.average(even, weights=window)) * window
    return np.fft.rfftfreq(size, step), 2 * np.abs(np.fft.rfft(swing, size)) / window.sum()
