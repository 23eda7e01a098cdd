"""The picture of frequency responses: curves against frequency or a swept key, or colour maps."""

from collections.abc import Sequence

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.pictures.charts.figures import panels_as_file
from mellg.output.pictures.charts.maps import Map, maps_as_file
from mellg.output.pictures.charts.panels import Curve, Panel, Style
from mellg.output.pictures.curves.response_coordinates import (
    FREQUENCY_KEY,
    Coordinate,
    group_rows,
    varying_coordinates,
)
from mellg.output.pictures.curves.response_spectra import (
    ABSORBED_POWER,
    frequency_panels,
    narrow_lines,
    response_quantity,
    response_values,
)
from mellg.output.pictures.curves.selection import Entry

_MAX_MAPS = 12
_MIN_MAP_LEVELS = 3  # distinct values of a coordinate; fewer are drawn as separate curves


def _joined_column(entries: Sequence[Entry], name: str) -> Floats:
    """Return one column of the responses, of one run after another."""
    columns = [response_values(entry.run, entry.run.response, name) for entry in entries]
    return np.concatenate(columns)


def _sweep_panel(
    entries: Sequence[Entry], name: str, x: Coordinate, others: Sequence[Coordinate]
) -> Panel:
    """Return a column against `x`, with a curve for each combination of the other coordinates."""
    values = _joined_column(entries, name)
    curves = []
    for label, rows in group_rows(others, len(values)).items():
        ordered = np.array(rows)[np.argsort(x.values[rows])]
        curves.append(Curve(label, name, x.values[ordered], values[ordered]))
    return Panel(x.quantity, response_quantity(name), curves, Style.MARKED_LINES)


def _narrow_line_positions(
    entries: Sequence[Entry], x: Coordinate, rows: list[int]
) -> list[tuple[float, float]]:
    """Return (x, frequency) for each narrow line of the runs that these rows come from."""
    row_counts = [len(entry.run.response["frequency"]) for entry in entries]
    entry_of_row = np.repeat(range(len(entries)), row_counts)
    x_by_entry = dict(zip(entry_of_row[rows].tolist(), x.values[rows], strict=True))
    return [
        (position, frequency)
        for index, position in x_by_entry.items()
        for frequency in narrow_lines(entries[index].run)["frequency"]
    ]


def _column_maps(
    entries: Sequence[Entry], name: str, x: Coordinate, y: Coordinate, others: Sequence[Coordinate]
) -> list[Map]:
    """Return a map of a column against x and y, for each combination of the other coordinates."""
    values = _joined_column(entries, name)
    maps = []
    for title, rows in group_rows(others, len(values)).items():
        lines = []
        if y.key == FREQUENCY_KEY:
            lines = _narrow_line_positions(entries, x, rows)
        samples = np.column_stack([x.values[rows], y.values[rows], values[rows]])
        maps.append(Map(x.quantity, y.quantity, response_quantity(name), samples, title, lines))
    return maps


def _sweep_maps(
    entries: Sequence[Entry], names: Sequence[str], coordinates: Sequence[Coordinate]
) -> list[Map]:
    """Return the maps of these columns against the first two coordinates. Refuse too many."""
    x, y, *others = coordinates
    if x.quantity.unit == "rad" and y.key == x.key:  # a vector's length goes across, its angle up
        x, y = y, x
    maps = []
    for name in names:
        maps += _column_maps(entries, name, x, y, others)
    if len(maps) > _MAX_MAPS:
        cause = f"this sweep would need {len(maps)} maps, and {_MAX_MAPS} fit in a picture"
        raise InputError("", cause, "Give the folders of some of its points.")
    return maps


def _swept_abscissa(coordinates: Sequence[Coordinate], x: str | None) -> Coordinate | None:
    """Return the swept coordinate for the x axis, or None to draw against frequency.

    It is that of the key `x`. By default it is the one with most levels, unless the frequency
    varies too and those levels are too few for a map.
    """
    candidates = [
        coordinate
        for coordinate in coordinates
        if coordinate.is_numeric and coordinate.key != FREQUENCY_KEY
    ]
    allowed = dict.fromkeys([FREQUENCY_KEY, *(candidate.key for candidate in candidates)])
    if x is not None:
        if x not in allowed:
            fix = f"Use one of {', '.join(allowed)}."
            raise InputError("x", f"{x!r} is not a number that varies here", fix)
        return next((candidate for candidate in candidates if candidate.key == x), None)
    if not candidates:
        return None
    frequency_varies = any(coordinate.key == FREQUENCY_KEY for coordinate in coordinates)
    if frequency_varies and candidates[0].level_count < _MIN_MAP_LEVELS:
        return None
    return candidates[0]


def response_picture(
    entries: Sequence[Entry], columns: Sequence[str], x: str | None, suffix: str
) -> bytes:
    """Draw frequency responses, and return the contents of a file with this suffix.

    A sweep over three values or more is a colour map, by default of the absorbed power, unless
    `x` is the frequency or there is no second coordinate with as many values.
    """
    coordinates = varying_coordinates(entries)
    abscissa = _swept_abscissa(coordinates, x)
    if abscissa is None:
        return panels_as_file(frequency_panels(entries, columns), suffix)
    names = columns or [ABSORBED_POWER]
    others = [coordinate for coordinate in coordinates if coordinate is not abscissa]
    if others and others[0].level_count >= _MIN_MAP_LEVELS:
        return maps_as_file(_sweep_maps(entries, names, [abscissa, *others]), suffix)
    panels = [_sweep_panel(entries, name, abscissa, others) for name in names]
    return panels_as_file(panels, suffix)
