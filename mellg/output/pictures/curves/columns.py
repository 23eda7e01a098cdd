"""Which columns of a table are worth drawing, and which of them can share a panel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mellg.output.store.table import Table

_VISIBLE_FRACTION = 0.05  # of a panel's height, which the range of a column must fill
_NEGLIGIBLE_FRACTION = 1e-3  # of the largest range among related columns
_OFFSET_FRACTION = 0.2  # of a panel's height; if no column fills this much, offsets dominate
_DUPLICATE_TOLERANCE = 1e-12  # relative to the largest value


class ColumnGroup(NamedTuple):
    """The columns that share one panel, and its title."""

    title: str
    names: list[str]


@dataclass(frozen=True)
class Family:
    """The columns of one physical quantity: all its components, in all regions and probes."""

    title: str
    pattern: str  # matches their names; its group, if it has one, is the region or probe
    noise: float = 0.0  # in SI; values up to this are the solvers' errors


MAGNETISATION = Family("m", r"(?:(.+)_)?m[xyz]", 1e-12)
DISPLACEMENT = Family("u", r"(?:(.+)_)?u[xyz]", 1e-16)  # a free body drifts by attometres
FIELD = Family("B", r"(?:(.+)_)?B[xyz]")
STRAIN = Family("strain", r"(?:(.+)_)?strain_[xyz]{2}", 1e-15)
STRESS = Family("stress", r"(?:(.+)_)?stress_[xyz]{2}", 1e-3)
VOLTAGE = Family("voltage", r".+_voltage")
CHARGE = Family("charge", r".+_charge")
ENERGY = Family("energy", r"E_.+")
_FAMILIES = (ENERGY, MAGNETISATION, DISPLACEMENT, FIELD, STRAIN, STRESS, VOLTAGE, CHARGE)


def family_of(name: str) -> Family | None:
    """Return the family of a column, or None if it has none."""
    for family in _FAMILIES:
        if re.fullmatch(family.pattern, name):
            return family
    return None


def _group_title(name: str) -> str:
    """Return the title that a column shares with its other components, such as "m of film"."""
    family = family_of(name)
    if family is None:
        return name
    match = re.fullmatch(family.pattern, name)
    if match is None or not match.groups():
        return family.title
    place = match[1]
    if place is None:
        return f"mean {family.title}"
    region, _, last_word = place.rpartition("_")
    if last_word != "moment":
        return f"{family.title} of {place}"
    if region:
        return f"m by moment of {region}"
    return "m by moment"


def group_components(names: Sequence[str]) -> list[ColumnGroup]:
    """Group the columns that are components of the same quantity in the same place."""
    names_by_title: dict[str, list[str]] = {}
    for name in names:
        names_by_title.setdefault(_group_title(name), []).append(name)
    return [ColumnGroup(title, members) for title, members in names_by_title.items()]


def group_singly(names: Sequence[str]) -> list[ColumnGroup]:
    """Give each column a group of its own."""
    return [ColumnGroup(name, [name]) for name in names]


def common_columns(tables: Sequence[Table]) -> list[str]:
    """Return the names of the columns that every table has."""
    return [name for name in tables[0] if all(name in table for table in tables)]


def _exceeds(tables: Sequence[Table], names: Sequence[str], level: float) -> bool:
    """Return whether any absolute value in these columns is above the level."""
    return any((np.abs(table[name]) > level).any() for table in tables for name in names)


def _are_duplicates(tables: Sequence[Table], names: Sequence[str], others: Sequence[str]) -> bool:
    """Return whether two lists of columns are equal in every table, but for rounding errors."""
    if len(names) != len(others):
        return False
    for table in tables:
        largest = max(np.abs(table[name]).max(initial=0) for name in names)
        tolerance = _DUPLICATE_TOLERANCE * largest
        for name, other in zip(names, others, strict=True):
            if not np.allclose(table[name], table[other], rtol=0, atol=tolerance):
                return False
    return True


def significant_groups(tables: Sequence[Table], families: Sequence[Family]) -> list[ColumnGroup]:
    """Return the groups of components, from these families, that all the tables have.

    A group is left out if it is only noise, or if it repeats an earlier group of its family, as
    that of a region which fills the whole body does.
    """
    common = common_columns(tables)
    groups = []
    for family in families:
        members = [name for name in common if family_of(name) is family]
        kept: list[ColumnGroup] = []
        for group in group_components(members):
            if not _exceeds(tables, group.names, family.noise):
                continue
            if not any(_are_duplicates(tables, group.names, other.names) for other in kept):
                kept.append(group)
        groups += kept
    return groups


def _joint_range(tables: Sequence[Table], names: Sequence[str]) -> float:
    """Return max − min over these columns together, in the table where that is largest."""
    ranges = []
    for table in tables:
        values = np.concatenate([table[name] for name in names])
        ranges.append(float(np.ptp(values)) if len(values) else 0.0)
    return max(ranges)


def varying_columns(
    tables: Sequence[Table], names: Sequence[str], fraction: float = _NEGLIGIBLE_FRACTION
) -> list[str]:
    """Return those columns of one family whose range is above its noise level.

    A column's range must also be more than `fraction` of the largest range among them.
    """
    ranges = {name: _joint_range(tables, [name]) for name in names}
    threshold = fraction * max(ranges.values())
    family = family_of(names[0])
    if family is not None:
        threshold = max(threshold, family.noise)
    return [name for name in names if ranges[name] > threshold]


def offsets_dominate(tables: Sequence[Table], names: Sequence[str]) -> bool:
    """Return whether the columns lie so far apart that in one panel they would all look flat."""
    largest_range = max(_joint_range(tables, [name]) for name in names)
    return 0 < largest_range < _OFFSET_FRACTION * _joint_range(tables, names)


def _fit_together(tables: Sequence[Table], names: Sequence[str], varying: Sequence[str]) -> bool:
    """Return whether, in a panel of these columns, none of those that vary would look flat."""
    visible_range = _VISIBLE_FRACTION * _joint_range(tables, names)
    return all(_joint_range(tables, [name]) >= visible_range for name in names if name in varying)


def split_by_scale(tables: Sequence[Table], title: str, names: Sequence[str]) -> list[ColumnGroup]:
    """Split columns into groups, all with this title, in which no varying column looks flat.

    A constant column joins the first group in which it fits, and is otherwise left out.
    """
    varying = varying_columns(tables, names)
    constant = [name for name in names if name not in varying]
    groups: list[list[str]] = []
    for name in varying + constant:
        for group in groups:
            if _fit_together(tables, [*group, name], varying):
                group.append(name)
                break
        else:
            if name in varying or not groups:
                groups.append([name])
    return [ColumnGroup(title, sorted(group, key=names.index)) for group in groups]
