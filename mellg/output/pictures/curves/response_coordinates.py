"""The coordinates of a sweep of frequency responses: whatever differs between its rows.

The rows are those of response.csv, of one run after another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mellg.arrays import Floats
from mellg.output.pictures.curves.selection import Entry, swept_keys
from mellg.output.pictures.quantities import Quantity, column_quantity, key_quantity
from mellg.output.store.sweeps import as_text

FREQUENCY_KEY = "frequency"
_SIGNIFICANT_BITS = 30  # values that agree this far, relative to the largest, count as equal
_VECTOR_TOLERANCE = 1e-9  # relative to the longest vector


@dataclass(frozen=True)
class Coordinate:
    """A varied key, a length or angle derived from it, or the frequency."""

    key: str
    quantity: Quantity
    values: np.ndarray  # numbers in SI, or else text

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind == "f"

    @property
    def level_count(self) -> int:
        """How many distinct numbers it takes. It is 0 for text, which cannot be an axis."""
        if not self.is_numeric:
            return 0
        return len(np.unique(self.values))

    def format_value(self, row: int) -> str:
        """Return its value in one row as text, such as "applied field B = 200 mT"."""
        if not self.is_numeric:
            return f"{self.quantity.name} = {self.values[row]}"
        return self.quantity.format_value(self.values[row], float(np.abs(self.values).max()))


def _merge_close_values(values: Floats) -> Floats:
    """Return the values, with those that differ only by rounding errors set to their smallest."""
    largest = np.abs(values).max() or 1
    tolerance = 2.0 ** np.floor(np.log2(largest) - _SIGNIFICANT_BITS)
    order = np.argsort(values)
    ascending = values[order]
    starts_cluster = np.diff(ascending, prepend=-np.inf) > tolerance
    cluster = np.cumsum(starts_cluster) - 1
    merged = np.empty(len(values))
    merged[order] = ascending[starts_cluster][cluster]
    return merged


def _polar_angles(points: np.ndarray) -> Floats:
    """Return the arguments of complex numbers, from 0 or from −π, whichever range is narrower."""
    # The small shifts put a point that lies on a branch cut, but for rounding, on its lower end.
    from_minus_pi = np.angle(points * np.exp(1e-9j)) - 1e-9
    from_zero = (from_minus_pi + 1e-8) % (2 * np.pi) - 1e-8
    return min(from_zero, from_minus_pi, key=lambda angles: round(np.ptp(angles), 6))


def _vector_coordinates(key: str, quantity: Quantity, vectors: Floats) -> list[Coordinate]:
    """Describe the vectors (runs, 3) of one key by one or two numbers, or else return [].

    Parallel vectors have a signed length. Otherwise, if one component varies, it is the
    coordinate, and if two vary, they give a length and an angle in their plane.
    """
    longest = vectors[np.linalg.norm(vectors, axis=1).argmax()]
    length = np.linalg.norm(longest)
    tolerance = _VECTOR_TOLERANCE * length
    direction = longest * np.sign(longest[np.abs(longest).argmax()]) / (length or 1)
    if np.abs(np.cross(vectors, direction)).max() <= tolerance:
        return [Coordinate(key, quantity, _merge_close_values(vectors @ direction))]

    varying_axes = np.flatnonzero(np.ptp(vectors, axis=0) > tolerance)
    if len(varying_axes) == 1:
        (axis,) = varying_axes
        component = Quantity(f"{quantity.name} along {'xyz'[axis]}", quantity.unit)
        return [Coordinate(key, component, _merge_close_values(vectors[:, axis]))]
    if len(varying_axes) == 2:
        first, second = varying_axes
        in_plane = vectors[:, first] + 1j * vectors[:, second]
        angle = Quantity(f"angle from {'xyz'[first]} to {'xyz'[second]}", "rad")
        return [
            Coordinate(key, quantity, _merge_close_values(np.abs(in_plane))),
            Coordinate(key, angle, _merge_close_values(_polar_angles(in_plane))),
        ]
    return []


def _is_vector(value: Any) -> bool:
    """Return whether a resolved value is a list of three floats."""
    if not isinstance(value, list) or len(value) != 3:
        return False
    return all(isinstance(part, float) for part in value)


def _key_coordinates(entries: Sequence[Entry], key: str) -> list[Coordinate]:
    """Return the coordinates of one varied key, with a value for each run: numbers if possible."""
    points = [entry.point for entry in entries if entry.point]
    quantity = key_quantity(key, entries[0].run.info["case"])
    resolved = [point.resolved[key] for point in points]
    if all(isinstance(value, int | float) for value in resolved):
        return [Coordinate(key, quantity, np.array(resolved, float))]
    if all(_is_vector(value) for value in resolved):
        coordinates = _vector_coordinates(key, quantity, np.array(resolved))
        if coordinates:
            return coordinates
    texts = [as_text(point.values[key]) for point in points]
    return [Coordinate(key, quantity, np.array(texts))]


def varying_coordinates(entries: Sequence[Entry]) -> list[Coordinate]:
    """Return the coordinates that vary, with a value for each row, those with most levels first."""
    frequencies = [entry.run.response["frequency"] for entry in entries]
    row_counts = [len(column) for column in frequencies]
    coordinates = []
    for key in swept_keys(entries):
        if key.lower().startswith("response.frequencies"):  # the column of frequencies covers it
            continue
        for by_run in _key_coordinates(entries, key):
            coordinates.append(replace(by_run, values=by_run.values.repeat(row_counts)))
    frequency = column_quantity("frequency")
    coordinates.append(Coordinate(FREQUENCY_KEY, frequency, np.concatenate(frequencies)))
    varying = [coordinate for coordinate in coordinates if len(set(coordinate.values.tolist())) > 1]
    return sorted(varying, key=lambda coordinate: -coordinate.level_count)


def group_rows(coordinates: Sequence[Coordinate], row_count: int) -> dict[str, list[int]]:
    """Group the rows that agree in all these coordinates, under a label that gives their values."""
    rows_by_values: dict[tuple[object, ...], list[int]] = {}
    for row in range(row_count):
        values = tuple(coordinate.values[row] for coordinate in coordinates)
        rows_by_values.setdefault(values, []).append(row)
    groups = {}
    for rows in rows_by_values.values():
        label = ", ".join(coordinate.format_value(rows[0]) for coordinate in coordinates)
        groups[label] = rows
    return groups
