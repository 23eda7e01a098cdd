"""The amplitude spectrum of a column of runs in time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.pictures.charts.panels import Curve, Panel, Style
from mellg.output.pictures.curves.selection import Entry, require_column
from mellg.output.pictures.quantities import Quantity, column_quantity
from mellg.output.store.kinds import has_time_axis
from mellg.runtime.formatting import format_quantity

_MIN_ROWS = 8
_MAX_SAMPLES_PER_ROW = 16  # on average; this bounds the resampling of very uneven rows
_ZERO_PADDING = 8  # so that the top of a peak is drawn, wherever it falls between two bins
_SIGNIFICANT_AMPLITUDE = 1e-3  # relative to the highest peak
_FREQUENCY_MARGIN = 1.5  # the axis ends at this multiple of the last significant frequency


def amplitude_spectrum(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the frequencies and the amplitudes of a signal that is given at rising times.

    The signal is resampled evenly by a cubic spline, its mean is removed, and a Hann window is
    applied. The scale is such that a steady sine peaks at its amplitude.
    """
    from scipy.interpolate import CubicSpline

    duration = t[-1] - t[0]
    # The median keeps evenly spaced rows as they are, whatever the last one does.
    step = max(float(np.median(np.diff(t))), duration / (_MAX_SAMPLES_PER_ROW * len(t)))
    count = int(duration / step + 1e-6) + 1
    spline = CubicSpline((t - t[0]) / step, values)
    samples = spline(np.arange(count))
    window = np.hanning(count)
    windowed = (samples - np.average(samples, weights=window)) * window
    padded_count = _ZERO_PADDING * count
    amplitudes = 2 * np.abs(np.fft.rfft(windowed, padded_count)) / window.sum()
    return np.fft.rfftfreq(padded_count, step), amplitudes


def _spectrum_curve(entry: Entry, name: str) -> Curve:
    """Return the whole spectrum of one run's column, or refuse a run that cannot have one."""
    run = entry.run
    folder = str(run.folder)
    if not has_time_axis(run.info):
        cause = f"a spectrum needs a run in time, and this is from `{run.info['command']}`"
        raise InputError(folder, cause)
    t = require_column(run, run.table, "t")
    values = require_column(run, run.table, name)
    if len(t) < _MIN_ROWS:
        cause = f"a spectrum needs {_MIN_ROWS} rows or more, and the table has {len(t)}"
        raise InputError(folder, cause, "Lower output.table_every, or run for longer.")
    if not (np.isfinite(values).all() and (np.diff(t) > 0).all()):
        raise InputError(folder, f"a spectrum needs rising times and finite values of {name}")
    frequencies, amplitudes = amplitude_spectrum(t, values)
    return Curve(entry.label, name, frequencies, amplitudes)


def _last_significant_frequency(spectrum: Curve) -> float:
    significant = spectrum.y >= _SIGNIFICANT_AMPLITUDE * spectrum.y.max()
    return spectrum.x[significant][-1]


def spectrum_panel(entries: Sequence[Entry], name: str) -> Panel:
    """Return the spectra of one column of the runs. That of a single run names its highest peak."""
    spectra = [_spectrum_curve(entry, name) for entry in entries]
    # Rows are usually far denser than the motion needs, and leave most of the range empty.
    cutoff = _FREQUENCY_MARGIN * max(map(_last_significant_frequency, spectra))
    curves = []
    for spectrum in spectra:
        shown = spectrum.x <= cutoff
        curves.append(replace(spectrum, x=spectrum.x[shown], y=spectrum.y[shown]))
    title = ""
    first = spectra[0]
    if len(spectra) == 1 and first.y.any():
        title = f"highest peak at {format_quantity(first.x[first.y.argmax()], 'Hz')}"
    y = Quantity(f"amplitude of {name}", column_quantity(name).unit)
    return Panel(column_quantity("frequency"), y, curves, Style.LOG_LINES, title=title)
