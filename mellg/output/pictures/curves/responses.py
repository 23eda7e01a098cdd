"""The pictures of `response`: curves against frequency, and a sweep's map of absorption."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.pictures.curves.charts import Curve, Panel, as_file
from mellg.output.pictures.curves.maps import Map, maps_as_file
from mellg.output.pictures.curves.selection import Entry
from mellg.output.pictures.quantities import Quantity, of_column, of_key
from mellg.output.results import Run
from mellg.output.sweeps import as_text
from mellg.output.table import narrower_than_step

_FREQUENCY = Quantity("frequency", "Hz")
_POWERS = ("power_in", "power_gilbert", "power_mechanical")
_KINDS = {"m": r"(.+_)?m[xyz]", "u": r"(.+_)?u[xyz]", "current": r".+_current"}
_MOST_CURVES, _MOST_MAPS = 4, 12

type Table = dict[str, Floats]


def _values(run: Run, table: Table, name: str) -> Floats:
    """A column; or of a complex quantity, its size by its bare name, or NAME_phase."""
    if name in table:
        return table[name]
    if f"{(stem := name.removesuffix('_phase'))}_re" not in table:
        fix = f"It has {', '.join(table)}. Without _re a name is the size; _phase gives the angle."
        raise InputError(str(run.folder), f"it has no column {name!r}", fix)
    phasors = table[f"{stem}_re"] + 1j * table[f"{stem}_im"]
    return np.abs(phasors) if stem == name else np.angle(phasors)


def _quantity(name: str) -> Quantity:
    stem = re.sub(r"_(re|im|phase)$", "", name)
    if name in _POWERS:
        return Quantity("absorbed power" if name == "power_in" else name, "W")
    unit = "A" if stem.endswith("_current") else of_column(stem).unit
    return Quantity(f"|{name}|" if stem == name else name, "rad" if "_phase" in name[-6:] else unit)


def _hidden_lines(run: Run) -> Table:
    """Those that are narrower than the step between the frequencies."""
    lines = run.lines
    hidden = narrower_than_step(lines["frequency"], lines["linewidth"], run.response["frequency"])
    return {name: column[hidden] for name, column in lines.items()}


def _with_peaks(run: Run) -> Table:
    lines = _hidden_lines(run)
    lossy = lines["linewidth"] > 0
    table = {n: np.concatenate([c, lines[n][lossy]]) for n, c in run.response.items()}
    return {name: column[np.argsort(table["frequency"])] for name, column in table.items()}


def _usual(run: Run, table: Table, overlaid: bool) -> Iterator[tuple[Quantity, list[str]]]:
    """The powers, and the largest amplitudes of each kind."""
    if losses := [name for name in _POWERS[1:] if table[name].any()]:
        yield _quantity("power_in"), ["power_in", *losses * (len(losses) > 1 and not overlaid)]
    stems = [name.removesuffix("_re") for name in table if name.endswith("_re")]
    for title, pattern in _KINDS.items():
        sizes = {n: _values(run, table, n).max() for n in stems if re.fullmatch(pattern, n)}
        ranked = sorted(sizes, key=lambda name: -round(np.log(sizes[name] + 1e-300), 3))
        names = [name for name in ranked if sizes[name] > 1e-3 * sizes[ranked[0]]]
        if names := names[: 1 if overlaid or title == "current" else _MOST_CURVES]:
            name = _quantity(names[0])
            yield name if len(names) == 1 else Quantity(f"amplitude of {title}", name.unit), names


def _spectra(entries: Sequence[Entry], columns: Sequence[str]) -> list[Panel]:
    tables = [_with_peaks(entry.run) for entry in entries]
    groups = [(_quantity(name), [name]) for name in columns]
    groups = groups or list(_usual(entries[0].run, tables[0], len(entries) > 1))
    hidden = sum(len(_hidden_lines(entry.run)["frequency"]) for entry in entries)
    title, panels = f"{hidden} line(s) narrower than the step: see lines.csv" * bool(hidden), []
    for up, names in groups or [(_quantity("power_in"), ["power_in"])]:
        curves = [
            Curve(entry.label, name, table["frequency"], _values(entry.run, table, name))
            for entry, table in zip(entries, tables, strict=True)
            for name in names
        ]
        values = np.concatenate([curve.y for curve in curves])
        peaked = values.min() >= 0 and values.max() > 100 * np.median(curves[0].y) > 0
        panels.append(Panel(_FREQUENCY, up, curves, "log" if peaked else "line", title=title))
        title = ""
    return panels


@dataclass(frozen=True)
class _Coordinate:
    """Something that differs between the rows of a sweep."""

    key: str
    quantity: Quantity
    values: np.ndarray  # numbers, or else text

    @property
    def count(self) -> int:
        return len(np.unique(self.values)) if self.values.dtype.kind == "f" else 0

    def stated(self, row: int) -> str:
        if not self.count:
            return f"{self.quantity.name} = {self.values[row]}"
        return self.quantity.stated(self.values[row], float(np.abs(self.values).max()))


def _tidy(values: Floats) -> Floats:
    """So that those which differ only by rounding are equal."""
    step = 2.0 ** np.floor(np.log2(np.abs(values).max() or 1) - 30)
    order = np.argsort(values)
    starts = np.diff(values[order], prepend=-np.inf) > step
    tidy = np.empty(len(values))
    tidy[order] = values[order][starts][np.cumsum(starts) - 1]
    return tidy


def _of_vectors(key: str, whole: Quantity, vectors: Floats) -> list[_Coordinate] | None:
    """Vectors along one line have a signed size. Those in a plane have an angle too."""
    longest = vectors[np.linalg.norm(vectors, axis=1).argmax()]
    noise = 1e-9 * np.linalg.norm(longest)
    direction = longest * np.sign(longest[np.abs(longest).argmax()]) / (noise * 1e9 or 1)
    if np.abs(np.cross(vectors, direction)).max() <= noise:
        return [_Coordinate(key, whole, _tidy(vectors @ direction))]
    varying = np.flatnonzero(np.ptp(vectors, axis=0) > noise)
    if len(varying) == 1:
        name = Quantity(f"{whole.name} along {'xyz'[varying[0]]}", whole.unit)
        return [_Coordinate(key, name, _tidy(vectors[:, varying[0]]))]
    if len(varying) != 2:
        return None
    plane = vectors[:, varying[0]] + 1j * vectors[:, varying[1]]
    turns = np.angle(plane * np.exp(1e-9j)) - 1e-9
    turns = min((turns + 1e-8) % (2 * np.pi) - 1e-8, turns, key=lambda a: round(np.ptp(a), 6))
    angle = Quantity("angle from {} to {}".format(*("xyz"[axis] for axis in varying)), "rad")
    return [_Coordinate(key, whole, _tidy(np.abs(plane))), _Coordinate(key, angle, _tidy(turns))]


def _coordinates(entries: Sequence[Entry], key: str) -> list[_Coordinate]:
    points = [entry.point for entry in entries if entry.point]
    quantity, resolved = of_key(key, entries[0].run.info["case"]), [p.resolved[key] for p in points]
    if all(isinstance(value, int | float) for value in resolved):
        return [_Coordinate(key, quantity, np.array(resolved, float))]
    if all(isinstance(v, list) and [type(x) for x in v] == [float] * 3 for v in resolved) and (
        found := _of_vectors(key, quantity, np.array(resolved))
    ):
        return found
    return [_Coordinate(key, quantity, np.array([as_text(p.values[key]) for p in points]))]


def _varying(entries: Sequence[Entry], keys: Sequence[str]) -> list[_Coordinate]:
    """Over all the rows of all runs, those with the most values first."""
    frequencies = [entry.run.response["frequency"] for entry in entries]
    found = [
        _Coordinate(c.key, c.quantity, c.values.repeat([len(f) for f in frequencies]))
        for key in keys
        if not key.lower().startswith("response.frequencies")
        for c in _coordinates(entries, key)
    ]
    found.append(_Coordinate("frequency", _FREQUENCY, np.concatenate(frequencies)))
    return sorted((c for c in found if len(set(c.values.tolist())) > 1), key=lambda c: -c.count)


def _split(others: Sequence[_Coordinate], size: int) -> dict[str, list[int]]:
    groups: dict[tuple[object, ...], list[int]] = {}
    for row in range(size):
        groups.setdefault(tuple(c.values[row] for c in others), []).append(row)
    return {", ".join(c.stated(rows[0]) for c in others): rows for rows in groups.values()}


def _column(entries: Sequence[Entry], name: str) -> Floats:
    return np.concatenate([_values(entry.run, entry.run.response, name) for entry in entries])


def _curves(
    entries: Sequence[Entry], name: str, across: _Coordinate, others: Sequence[_Coordinate]
) -> Panel:
    values, curves = _column(entries, name), []
    for label, rows in _split(others, len(values)).items():
        order = np.array(rows)[np.argsort(across.values[rows])]
        curves.append(Curve(label, name, across.values[order], values[order]))
    return Panel(across.quantity, _quantity(name), curves, "joined")


def _maps(entries: Sequence[Entry], name: str, varying: Sequence[_Coordinate]) -> Iterator[Map]:
    across, up, *others = varying
    values = _column(entries, name)
    owners = np.repeat(range(len(entries)), [len(e.run.response["frequency"]) for e in entries])
    for title, rows in _split(others, len(values)).items():
        places = dict(zip(owners[rows].tolist(), across.values[rows], strict=True))
        marks = [
            (place, frequency)
            for owner, place in (places.items() if up.key == "frequency" else ())
            for frequency in _hidden_lines(entries[owner].run)["frequency"]
        ]
        samples = np.column_stack([across.values[rows], up.values[rows], values[rows]])
        yield Map(across.quantity, up.quantity, _quantity(name), samples, title, marks)


def response_picture(
    entries: Sequence[Entry], columns: Sequence[str], x: str | None, suffix: str
) -> bytes:
    """A sweep over three values or more is a map, unless x is the frequency."""
    varied = {tuple(entry.point.values) if entry.point else () for entry in entries}
    keys = varied.pop() if len(varied) == 1 else ()
    varying = _varying(entries, keys)
    usable = [c for c in varying if c.count and c.key != "frequency"]
    if x not in (None, "frequency", *(c.key for c in usable)):
        fix = f"Use one of {', '.join(dict.fromkeys(['frequency', *(c.key for c in usable)]))}."
        raise InputError("x", f"{x!r} is not a number that varies here", fix)
    swept = any(c.key == "frequency" for c in varying)
    usable = [c for c in usable if c.key == x or (x is None and (c.count > 2 or not swept))]
    if not usable:
        return as_file(_spectra(entries, columns), suffix)
    across = usable[0]
    others = [c for c in varying if c is not across]
    names = columns or ["power_in"]
    if not others or others[0].count < 3:
        return as_file([_curves(entries, name, across, others) for name in names], suffix)
    if across.quantity.unit == "rad" and others[0].key == across.key:
        across, others[0] = others[0], across
    maps = [one for name in names for one in _maps(entries, name, [across, *others])]
    if len(maps) > _MOST_MAPS:
        cause = f"this sweep would need {len(maps)} maps, and {_MOST_MAPS} fit in a picture"
        raise InputError("", cause, "Give the folders of some of its points.")
    return maps_as_file(maps, suffix)
