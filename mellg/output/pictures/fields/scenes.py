"""What a rendering shows of frames or of a mode: shape, arrows, colours and caption."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.errors import InputError
from mellg.output.frames import magnetic_cells
from mellg.output.pictures.drives import components, independent
from mellg.output.pictures.fields.tiling import Body, Tiling, tiled
from mellg.output.pictures.quantities import Quantity
from mellg.output.results import Run
from mellg.runtime.log import pretty

_UNITS = {
    "m": "",
    "u": "m",
    "strain": "strain",
    "stress": "Pa",
    "effective_field": "A/m",
    "potential": "V",
}
_PAIRS = {"xx": 0, "yy": 4, "zz": 8, "yz": 5, "xz": 2, "xy": 1}
_SWAY = 0.1  # the largest automatic displacement, as a part of the body's length
_TILT = 0.6  # of m, in a purely magnetic mode
_PHASES = 24
_RIPPLE = 0.08  # the largest automatic displacement of a wave, as a part of its length


@dataclass(frozen=True)
class Colouring:
    name: str
    field: str
    component: int | None  # None for the magnitude

    @property
    def magnetic(self) -> bool:
        return self.field in ("m", "effective_field")

    @property
    def on_cells(self) -> bool:
        return self.field in ("strain", "stress")

    def of(self, fields: Mapping[str, np.ndarray]) -> np.ndarray:
        flat = fields[self.field].reshape(len(fields[self.field]), -1)
        return np.linalg.norm(flat, axis=1) if self.component is None else flat[:, self.component]


@dataclass(frozen=True)
class Scene:
    caption: str
    shift: Floats  # of the nodes, magnified
    m: Floats | None
    values: Floats


@dataclass(frozen=True)
class Story:
    """Scenes are made one at a time, since a run's frames may not fit in memory together."""

    body: Body
    length: int
    scene: Callable[[int], Scene]
    colouring: Colouring
    quantity: Quantity
    limits: tuple[float, float]
    reach: float  # the largest shift


def _colouring(run: Run, name: str, fields: Mapping[str, np.ndarray]) -> Colouring:
    known: dict[str, tuple[str, int | None]] = {}
    for field, values in fields.items():
        if values.size == len(values):  # a scalar keeps its sign
            known[field] = (field, 0)
            continue
        parts = _PAIRS if values.ndim == 3 else {"x": 0, "y": 1, "z": 2}
        stem = field if len(field) == 1 else f"{field}_"
        known |= {field: (field, None)} | {stem + part: (field, i) for part, i in parts.items()}
    if name not in known:
        fix = f"It has {', '.join(known)}. output.fields chooses what is stored."
        raise InputError("color", f"the run has no {name!r}", fix)
    colouring = Colouring(name, *known[name])
    if colouring.magnetic and not magnetic_cells(run).any():
        raise InputError("color", f"the run has no magnet, and so no {name}")
    return colouring


def _largest(vectors: np.ndarray) -> float:
    return float(np.linalg.norm(vectors, axis=1).max())


def _sway(run: Run) -> float:
    return _SWAY * float(np.ptp(run.points, axis=0).max())


def _round_scale(run: Run, reach: float) -> float:
    """1, 2 or 5 times a power of ten. A displacement of rounding errors is not magnified."""
    if not 1e-12 * _sway(run) < reach < _sway(run):
        return 1.0
    wanted = _sway(run) / reach
    power = 10.0 ** np.floor(np.log10(wanted))
    return float(max(step * power for step in (1, 2, 5) if step == 1 or step * power <= wanted))


def _most_varied(run: Run, frames: Sequence[int]) -> str:
    """The component of m that varies most, or else the potential or the displacement's size."""
    some = [run.fields(frame) for frame in frames[:: -(-len(frames) // 5)]]
    if "m" not in some[0] or not some[0]["m"].any():
        charged = any(fields["potential"].any() for fields in some if "potential" in fields)
        return "potential" if charged else "u" if "u" in some[0] else next(iter(some[0]))
    m = np.vstack([fields["m"][fields["m"].any(axis=1)] for fields in some])
    return "m" + "xyz"[(m.std(axis=0) + 1e-9 * np.abs(m).max(axis=0)).argmax()]


def _moment(run: Run, frame: int) -> str:
    if run.info["command"] == "run":
        return f"t = {pretty(run.times[frame], 's')}"
    if run.info["command"] == "barrier":
        image = int(run.times[frame])
        name = f"image {image}" + ", the saddle" * int(run.table["saddle"][image])
        return f"{name}\n{run.table['energy_kT'][image]:.4g} kT above the start"
    if run.info["command"] != "hysteresis":
        return "equilibrium"
    point, lines = int(run.times[frame]), []
    for drive in independent(components(run))[:3]:
        values = drive.values
        change = np.sign(np.diff(values)[max(point - 1, 0)])
        trend = {1: ", rising", -1: ", falling", 0: ""}[int(change)]
        lines.append(drive.quantity.stated(values[point], float(np.abs(values).max())) + trend)
    return "\n".join(lines)


def of_frames(run: Run, frames: Sequence[int], color: str | None, scale: float | None) -> Story:
    colouring = _colouring(run, color or _most_varied(run, frames), run.fields(frames[0]))
    low, high, reach = np.inf, -np.inf, 0.0
    shown = np.unique(run.cells[magnetic_cells(run)]) if colouring.magnetic else slice(None)
    for fields in map(run.fields, frames):
        values = colouring.of(fields)[shown]
        low, high = min(low, values.min()), max(high, values.max())
        reach = max(reach, _largest(fields["u"]) if "u" in fields else 0.0)
    factor = _round_scale(run, reach) if scale is None else scale
    note = f"\ndisplacement × {factor:g}" if reach else ""

    def scene(index: int) -> Scene:
        fields = run.fields(frames[index])
        shift = factor * fields.get("u", np.zeros_like(run.points))
        caption = _moment(run, frames[index]) + note
        return Scene(caption, shift, fields.get("m"), colouring.of(fields))

    quantity = Quantity(colouring.name, _UNITS[colouring.field])
    return Story(_body(run), len(frames), scene, colouring, quantity, (low, high), factor * reach)


def _body(run: Run) -> Body:
    return Body(run.points, run.cells, magnetic_cells(run))


def _spread(run: Run, amplitude: Floats, k: Floats, cells: int | None) -> Tiling:
    periodic = (run.info["case"].get("mesh") or {}).get("periodic") or ()
    # The case does not say how a mesh from DOLFINx repeats.
    axes = [axis for axis in range(3) if "xyz"[axis] in periodic or k[axis]]
    if axes and cells != 1:
        return tiled(_body(run), axes, k, amplitude, cells)
    if cells not in (None, 1):
        raise InputError("cells", "the mesh is not a periodic cell", "Leave it out.")
    return Tiling(_body(run), np.arange(len(run.points)), np.ones(len(run.points), complex))


def _true_size(motion: Mapping[str, Complexes]) -> str:
    """Of a response: the farthest that any node swings, on its ellipse."""
    m, u = (
        np.sqrt(np.max((np.abs(x) ** 2).sum(axis=1) + np.abs((x**2).sum(axis=1))) / 2)
        for x in (motion["m"], motion["u"])
    )
    sizes = [f"m {m:.3g}"] * bool(m) + [f"u {pretty(u, 'm', 3)}"] * bool(u)
    return f"amplitude of {', of '.join(sizes)}; not to scale" if sizes else "nothing moves"


def _mode_caption(row: Mapping[str, float], k: Floats, size: str) -> str:
    name = f"mode {row['mode']:.0f}" if "mode" in row else "response"
    if "point" in row:
        name = f"point {row['point']:.0f}, branch {row['branch']:.0f}"
    share = np.clip(row["magnetic_fraction"], 0, 1)
    wave = f"wavelength {pretty(2 * np.pi / float(np.linalg.norm(k)), 'm')}, " if k.any() else ""
    frequency = pretty(row["frequency"], "Hz")
    return f"{name}: {frequency}, {share:.0%} magnetic\n{wave}{size}"


def of_mode(
    run: Run,
    number: int,
    color: str | None,
    scale: float | None,
    moving: bool,
    point: int | None = None,
    cells: int | None = None,
) -> Story:
    """Each part's size follows its share of the energy, so that an idle part stays still."""
    driven = run.info["command"] == "response" and point is None
    mode, k = run.mode(number, point), run.wave_vector(point)
    table = run.info["results"]["shapes"] if driven else run.modes_at(point)
    row = {name: float(column[number]) for name, column in table.items()}
    share = float(np.clip(row["magnetic_fraction"], 0, 1))
    main = "m" if share >= 0.5 else "u"
    strongest = main + "xyz"[np.linalg.norm(mode[main], axis=0).argmax()]
    colouring = _colouring(run, color or strongest, mode)
    parts = {"m": share**0.5, "u": (1 - share) ** 0.5}
    parts = {name: part / (_largest(mode[name]) or 1) for name, part in parts.items()}
    amplitude = np.linalg.norm(np.hstack([parts[name] * mode[name] for name in parts]), axis=1)
    caption = _mode_caption(row, k, _true_size(mode) if driven else "arbitrary amplitude")
    tiling = _spread(run, amplitude, k, cells)
    mode = {name: field[tiling.sources] * tiling.phases[:, None] for name, field in mode.items()}
    # The phase of a mode is arbitrary. Start where the coloured quantity is at its fullest.
    wave = mode[colouring.field] if colouring.component is None else colouring.of(mode)
    start, peak = -np.angle(np.sum(wave**2)) / 2, float(np.abs(colouring.of(mode)).max()) or 1.0
    sway = _SWAY * float(np.ptp(tiling.body.points, axis=0).max())
    if len(tiling.sources) != len(run.points):  # a crest must not fold over the next
        sway = min(sway, _RIPPLE * _wavelength(tiling.body, mode["u"]))
    sway *= 1.0 if scale is None else scale
    rest = run.fields().get("m") if len(run.times) else None
    quantity, top = Quantity(f"change of {colouring.name}, relative"), 1.0
    if driven:
        quantity, top = Quantity(f"change of {colouring.name}", _UNITS[colouring.field]), peak

    def scene(index: int) -> Scene:
        turn = np.exp(1j * (start + 2 * np.pi * index / _PHASES))
        now = {name: (turn * amplitude).real for name, amplitude in mode.items()}
        m = None if rest is None else rest[tiling.sources] + _TILT * parts["m"] * now["m"]
        shift = sway * parts["u"] * now["u"]
        return Scene(caption, shift, m, colouring.of(now) * (top / peak))

    limits = (0.0 if colouring.component is None else -top, top)
    length, reach = _PHASES if moving else 1, sway * (1 - share) ** 0.5
    return Story(tiling.body, length, scene, colouring, quantity, limits, reach)


def _wavelength(body: Body, u: Complexes) -> float:
    """That of a sine as high and as steep. In a crystal it may be far less than 2π/k."""
    ends = body.cells[:, [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]]].reshape(-1, 2).T
    rise, run = (np.linalg.norm(x[ends[0]] - x[ends[1]], axis=1) for x in (u, body.points))
    return 2 * np.pi * _largest(u) / float((rise / run).max()) if rise.any() else np.inf
