"""The scenes that show one period of an eigenmode, or of a stored shape of a response."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.errors import InputError
from mellg.output.analysis.branches import Shape
from mellg.output.pictures.fields.sequence import (
    Colouring,
    DrawnBody,
    Scene,
    SceneSequence,
    find_colouring,
    largest_norm,
)
from mellg.output.pictures.fields.tiling import Tiling, tile_periodic_cell
from mellg.output.pictures.quantities import Quantity
from mellg.output.store.kinds import ResultKind, kind_of
from mellg.output.store.stored_run import StoredRun
from mellg.output.store.table import Table, row_of
from mellg.runtime.formatting import format_quantity

_SCENES_PER_PERIOD = 24
_MAX_TILT = 0.6  # the largest change of m that is drawn, in a purely magnetic mode
_MAX_WAVE_STEEPNESS = 0.08  # the largest automatic displacement, relative to the wavelength
_TETRAHEDRON_EDGES = list(combinations(range(4), 2))


class _ShapeTraits(NamedTuple):
    """What the stored shapes of one kind of result are. The defaults describe eigenmodes."""

    # Gives a table with a row for each shape, at a point of a dispersion or at None.
    table: Callable[[StoredRun, int | None], Table] = StoredRun.modes_at
    has_true_amplitude: bool = False


# Kinds that are not listed have the default traits.
_SHAPE_TRAITS = {
    ResultKind.FREQUENCY_RESPONSE: _ShapeTraits(
        table=lambda run, point: run.info["results"]["shapes"], has_true_amplitude=True
    ),
}


def _largest_excursion(amplitudes: Complexes) -> float:
    """Return the largest semi-major axis of the ellipses that complex vectors a trace.

    That of Re(a e^{iωt}) is √((|a|² + |a·a|) / 2).
    """
    squared_norms = (np.abs(amplitudes) ** 2).sum(axis=1)
    self_products = np.abs((amplitudes**2).sum(axis=1))
    return float(np.sqrt(np.max(squared_norms + self_products) / 2))


def _true_amplitude_text(shape: Shape) -> str:
    """Return the part of a caption that gives the largest amplitudes of m and u."""
    m = _largest_excursion(shape["m"])
    u = _largest_excursion(shape["u"])
    parts = []
    if m:
        parts.append(f"of m {m:.3g}")
    if u:
        parts.append(f"of u {format_quantity(u, 'm', 3)}")
    if not parts:
        return "nothing moves"
    return f"amplitude {', '.join(parts)}; not to scale"


def _caption(row: Mapping[str, float], k: Floats, amplitude_text: str) -> str:
    """Return the caption of a shape, from its row of the table and its wave vector."""
    if "point" in row:
        name = f"point {row['point']:.0f}, branch {row['branch']:.0f}"
    elif "mode" in row:
        name = f"mode {row['mode']:.0f}"
    else:
        name = "response"
    fraction = np.clip(row["magnetic_fraction"], 0, 1)
    first_line = f"{name}: {format_quantity(row['frequency'], 'Hz')}, {fraction:.0%} magnetic"
    if not k.any():
        return f"{first_line}\n{amplitude_text}"
    wavelength = 2 * np.pi / float(np.linalg.norm(k))
    return f"{first_line}\nwavelength {format_quantity(wavelength, 'm')}, {amplitude_text}"


def _default_colour(shape: Shape, magnetic_fraction: float) -> str:
    """Name the largest component of whichever of m and u holds more of the energy."""
    field = "m" if magnetic_fraction >= 0.5 else "u"
    return field + "xyz"[np.linalg.norm(shape[field], axis=0).argmax()]


def _energy_weights(shape: Shape, magnetic_fraction: float) -> dict[str, float]:
    """Return factors that scale the peaks of m and u to the square roots of their energy fractions.

    A field that holds no energy then stays still, however large its rounding errors are.
    """
    fractions = {"m": magnetic_fraction, "u": 1 - magnetic_fraction}
    return {
        field: fraction**0.5 / (largest_norm(shape[field]) or 1)
        for field, fraction in fractions.items()
    }


def _choose_tiling(
    run: StoredRun, body: DrawnBody, amplitude: Floats, k: Floats, cells: int | None
) -> Tiling:
    """Return copies of the body if it is a periodic cell and `cells` is not 1, or else the body."""
    mesh = run.info["case"].get("mesh") or {}
    periodic = mesh.get("periodic") or ()
    # The case does not say how a mesh from DOLFINx repeats, but k shows where it must.
    axes = [axis for axis in range(3) if "xyz"[axis] in periodic or k[axis]]
    if axes and cells != 1:
        return tile_periodic_cell(body, axes, k, amplitude, cells)
    if cells not in (None, 1):
        raise InputError("cells", "the mesh is not a periodic cell", "Leave it out.")
    node_count = len(body.points)
    return Tiling(body, np.arange(node_count), np.ones(node_count, complex))


def _fullest_phase(colouring: Colouring, shape: Shape) -> float:
    """Return the phase φ at which the coloured amplitudes a have the largest Σ Re(a e^{iφ})².

    It is −arg(Σ a²) / 2. The phase of a mode is arbitrary, so the first scene takes this one.
    """
    amplitudes = shape[colouring.field]
    if colouring.component is not None:
        amplitudes = colouring.values(shape)
    return float(-np.angle(np.sum(amplitudes**2)) / 2)


def _apparent_wavelength(body: DrawnBody, u: Complexes) -> float:
    """Return the wavelength of a sine as high and as steep as u: 2π max|u| / max|∇u|.

    In a phononic crystal it may be far less than 2π/|k|. The slope is taken along the edges.
    """
    starts, ends = body.cells[:, _TETRAHEDRON_EDGES].reshape(-1, 2).T
    changes = np.linalg.norm(u[starts] - u[ends], axis=1)
    if not changes.any():
        return np.inf
    lengths = np.linalg.norm(body.points[starts] - body.points[ends], axis=1)
    return 2 * np.pi * largest_norm(u) / float((changes / lengths).max())


def _drawn_displacement(
    cell: DrawnBody, tiling: Tiling, u: Complexes, scale: float | None
) -> float:
    """Return the peak displacement, in metres, with which a purely elastic mode is drawn."""
    displacement = tiling.body.max_drawn_displacement
    if len(tiling.sources) != len(cell.points):  # one crest must not fold over the next
        displacement = min(displacement, _MAX_WAVE_STEEPNESS * _apparent_wavelength(tiling.body, u))
    if scale is not None:
        displacement *= scale
    return displacement


def _equilibrium_m(run: StoredRun, tiling: Tiling) -> Floats | None:
    """Return the m that the mode swings about, at the drawn nodes, or None if it is not stored."""
    if not len(run.times):
        return None
    m = run.fields().get("m")
    if m is None:
        return None
    return m[tiling.sources]


def mode_scenes(
    run: StoredRun,
    number: int,
    color: str | None,
    scale: float | None,
    animate: bool,
    point: int | None = None,
    cells: int | None = None,
) -> SceneSequence:
    """Return the scenes of one period of a stored shape if `animate`, or else only the first.

    The shape is `run.mode(number, point)`. `color`, `scale` and `cells` are as for `render`. The
    tilt of m and the displacement are drawn in proportion to the square roots of their fractions
    of the energy. The colours are relative to their peak, unless the amplitude is a true one.
    """
    traits = _SHAPE_TRAITS.get(kind_of(run.info), _ShapeTraits())
    cell_shape = run.mode(number, point)
    k = run.wave_vector(point)
    row = row_of(traits.table(run, point), number)
    magnetic_fraction = float(np.clip(row["magnetic_fraction"], 0, 1))
    cell = DrawnBody.from_run(run)
    colour_name = color or _default_colour(cell_shape, magnetic_fraction)
    colouring = find_colouring(cell, colour_name, cell_shape)

    weights = _energy_weights(cell_shape, magnetic_fraction)
    weighted = np.hstack([weight * cell_shape[field] for field, weight in weights.items()])
    tiling = _choose_tiling(run, cell, np.linalg.norm(weighted, axis=1), k, cells)
    shape = {field: tiling.extend(amplitudes) for field, amplitudes in cell_shape.items()}
    first_phase = _fullest_phase(colouring, shape)
    displacement = _drawn_displacement(cell, tiling, shape["u"], scale)
    equilibrium_m = _equilibrium_m(run, tiling)

    peak = float(np.abs(colouring.values(shape)).max()) or 1.0
    if traits.has_true_amplitude:
        caption = _caption(row, k, _true_amplitude_text(cell_shape))
        quantity = Quantity(f"change of {colouring.name}", colouring.unit)
        shown_peak = peak
    else:
        caption = _caption(row, k, "arbitrary amplitude")
        quantity = Quantity(f"change of {colouring.name}, relative")
        shown_peak = 1.0
    lowest = 0.0 if colouring.component is None else -shown_peak

    def scene(index: int) -> Scene:
        phasor = np.exp(1j * (first_phase + 2 * np.pi * index / _SCENES_PER_PERIOD))
        fields = {field: (phasor * amplitudes).real for field, amplitudes in shape.items()}
        m = None
        if equilibrium_m is not None:
            m = equilibrium_m + _MAX_TILT * weights["m"] * fields["m"]
        values = colouring.values(fields) * (shown_peak / peak)
        return Scene(caption, displacement * weights["u"] * fields["u"], m, values)

    return SceneSequence(
        body=tiling.body,
        length=_SCENES_PER_PERIOD if animate else 1,
        scene=scene,
        colouring=colouring,
        quantity=quantity,
        limits=(lowest, shown_peak),
        max_displacement=displacement * (1 - magnetic_fraction) ** 0.5,
    )
