"""The scenes that show stored frames: their colours, magnification and captions."""

from collections.abc import Callable, Mapping, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from mellg.output.pictures.fields.sequence import (
    Colouring,
    DrawnBody,
    Scene,
    SceneSequence,
    find_colouring,
    largest_norm,
)
from mellg.output.pictures.path_loads import drop_dependent, varying_components
from mellg.output.pictures.quantities import Quantity
from mellg.output.store.kinds import ResultKind, kind_of
from mellg.output.store.stored_run import StoredRun
from mellg.runtime.formatting import format_quantity

_MAX_SAMPLED_FRAMES = 5  # that are read to choose the default colouring
_MAX_CAPTION_LOADS = 3
_ROUNDING_DISPLACEMENT = 1e-12  # relative to the largest that is drawn


def _time_caption(run: StoredRun, frame: int) -> str:
    return f"t = {format_quantity(run.times[frame], 's')}"


def _equilibrium_caption(run: StoredRun, frame: int) -> str:
    return "equilibrium"


def _image_caption(run: StoredRun, frame: int) -> str:
    """Name a frame of an energy path by its image, and give its energy above the first image."""
    image = int(run.times[frame])
    name = f"image {image}"
    if run.table["saddle"][image]:
        name += ", the saddle"
    return f"{name}\n{run.table['energy_kT'][image]:.4g} kT above the start"


def _loads_caption(run: StoredRun, frame: int) -> str:
    """Give the loads at a frame of a load path, a line for each, and whether they are rising."""
    point = int(run.times[frame])
    lines = []
    for load in drop_dependent(varying_components(run))[:_MAX_CAPTION_LOADS]:
        line = load.quantity.format_value(load.values[point], float(np.abs(load.values).max()))
        change = np.diff(load.values)[max(point - 1, 0)]
        if change > 0:
            line += ", rising"
        elif change < 0:
            line += ", falling"
        lines.append(line)
    return "\n".join(lines)


# The frame of a linearised problem is the equilibrium that it was linearised about.
_CAPTIONS: Mapping[ResultKind, Callable[[StoredRun, int], str]] = {
    ResultKind.TIME_SERIES: _time_caption,
    ResultKind.EQUILIBRIUM: _equilibrium_caption,
    ResultKind.LOAD_PATH: _loads_caption,
    ResultKind.MODES: _equilibrium_caption,
    ResultKind.DISPERSION: _equilibrium_caption,
    ResultKind.FREQUENCY_RESPONSE: _equilibrium_caption,
    ResultKind.ENERGY_PATH: _image_caption,
}


def _default_colour(run: StoredRun, frames: Sequence[int]) -> str:
    """Name the component of m that varies most; without m, the potential, u or the first field."""
    stride = ceil(len(frames) / _MAX_SAMPLED_FRAMES)
    samples = [run.fields(frame) for frame in frames[::stride]]
    first = samples[0]
    if "m" in first and first["m"].any():
        m = np.vstack([fields["m"] for fields in samples])
        m = m[m.any(axis=1)]  # it is zero outside the magnet
        # Of a uniform m, the second term picks the largest component.
        variation = m.std(axis=0) + 1e-9 * np.abs(m).max(axis=0)
        return "m" + "xyz"[variation.argmax()]
    if any("potential" in fields and fields["potential"].any() for fields in samples):
        return "potential"
    if "u" in first:
        return "u"
    return next(iter(first))


class _Extremes(NamedTuple):
    """The range of the colouring over some frames, and their largest displacement in metres."""

    low: float
    high: float
    displacement: float


def _find_extremes(
    run: StoredRun, frames: Sequence[int], body: DrawnBody, colouring: Colouring
) -> _Extremes:
    """Read the frames one by one. A magnetic field counts only at the nodes of the magnet."""
    magnet_nodes = np.unique(body.cells[body.magnetic])
    low = np.inf
    high = -np.inf
    displacement = 0.0
    for frame in frames:
        fields = run.fields(frame)
        values = colouring.values(fields)
        if colouring.magnet_only:
            values = values[magnet_nodes]
        low = min(low, values.min())
        high = max(high, values.max())
        if "u" in fields:
            displacement = max(displacement, largest_norm(fields["u"]))
    return _Extremes(low, high, displacement)


def _automatic_scale(body: DrawnBody, displacement: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten by which to magnify a displacement.

    It is 1 if the displacement is large enough already, or is only a rounding error.
    """
    target = body.max_drawn_displacement
    if not _ROUNDING_DISPLACEMENT * target < displacement < target:
        return 1.0
    exact = target / displacement
    power = float(10.0 ** np.floor(np.log10(exact)))
    for digit in (5, 2):
        if digit * power <= exact:
            return digit * power
    return power


def frame_scenes(
    run: StoredRun, frames: Sequence[int], color: str | None, scale: float | None
) -> SceneSequence:
    """Return a scene for each of these frames, all with one colour range and magnification.

    `color` names the colouring, and `scale` magnifies the displacement. None chooses either
    automatically.
    """
    body = DrawnBody.from_run(run)
    colouring = find_colouring(body, color or _default_colour(run, frames), run.fields(frames[0]))
    extremes = _find_extremes(run, frames, body, colouring)
    if scale is None:
        scale = _automatic_scale(body, extremes.displacement)
    frame_caption = _CAPTIONS[kind_of(run.info)]

    def scene(index: int) -> Scene:
        fields = run.fields(frames[index])
        caption = frame_caption(run, frames[index])
        if extremes.displacement:
            caption += f"\ndisplacement × {scale:g}"
        displacement = scale * fields.get("u", np.zeros_like(body.points))
        return Scene(caption, displacement, fields.get("m"), colouring.values(fields))

    return SceneSequence(
        body=body,
        length=len(frames),
        scene=scene,
        colouring=colouring,
        quantity=Quantity(colouring.name, colouring.unit),
        limits=(extremes.low, extremes.high),
        max_displacement=scale * extremes.displacement,
    )
