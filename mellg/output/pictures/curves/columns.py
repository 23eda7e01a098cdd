"""Which columns of a table are worth drawing, and which of them can share a panel."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mellg.arrays import Floats

type Table = Mapping[str, Floats]
type Groups = list[tuple[str, list[str]]]  # the name and the columns of each panel

_VISIBLE = 0.05  # the share of a panel's height that a motion must fill
_NEGLIGIBLE = 1e-3  # a motion, beside the largest of its family


@dataclass(frozen=True)
class Family:
    title: str
    pattern: str  # a group in it is the name of a region or probe
    noise: float = 0.0  # values up to this are the solvers' errors


M = Family("m", r"(?:(.+)_)?m[xyz]", 1e-12)
U = Family("u", r"(?:(.+)_)?u[xyz]", 1e-16)  # a free body's centre drifts by attometres
FIELD = Family("B", r"(?:(.+)_)?B[xyz]")
STRAIN = Family("strain", r"(?:(.+)_)?strain_[xyz]{2}", 1e-15)
STRESS = Family("stress", r"(?:(.+)_)?stress_[xyz]{2}", 1e-3)
VOLTAGE = Family("voltage", r".+_voltage")
CHARGE = Family("charge", r".+_charge")
ENERGY = Family("energy", r"E_.+")
_FAMILIES = (ENERGY, M, U, FIELD, STRAIN, STRESS, VOLTAGE, CHARGE)


def kin(name: str) -> tuple[Family | None, str]:
    """The column's family, and the title that it shares with its like."""
    for family in _FAMILIES:
        if found := re.fullmatch(family.pattern, name):
            if not found.groups():
                return family, family.title
            if (place := found[1] or "").rpartition("_")[2] == "moment":
                return family, " of ".join(filter(None, ["m by moment", place[:-7]]))
            return family, f"{family.title} of {place}" if place else f"mean {family.title}"
    return None, name


def by_kind(names: Sequence[str]) -> Groups:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(kin(name)[1], []).append(name)
    return list(groups.items())


def _repeats(tables: Sequence[Table], names: Sequence[str], others: Sequence[str]) -> bool:
    return len(names) == len(others) and all(
        np.allclose(
            table[a], table[b], 0, 1e-12 * max(np.abs(table[n]).max(initial=0) for n in names)
        )
        for table in tables
        for a, b in zip(names, others, strict=True)
    )


def present(tables: Sequence[Table], families: Sequence[Family]) -> Groups:
    """The columns that all the tables have, but for kinds that are noise or repeat another."""
    shared = [name for name in tables[0] if all(name in table for table in tables)]
    groups: Groups = []
    for family in families:
        own: Groups = []
        for title, names in by_kind([name for name in shared if kin(name)[0] is family]):
            loud = any((np.abs(table[n]) > family.noise).any() for table in tables for n in names)
            if loud and not any(_repeats(tables, names, others) for _, others in own):
                own.append((title, names))
        groups += own
    return groups


def swing(tables: Sequence[Table], names: Sequence[str]) -> float:
    """The largest range that these columns span together in one table."""
    joined = (np.concatenate([table[name] for name in names]) for table in tables)
    return max(float(np.ptp(values)) if len(values) else 0.0 for values in joined)


def moving(tables: Sequence[Table], names: Sequence[str], share: float = _NEGLIGIBLE) -> list[str]:
    family, swings = kin(names[0])[0], [swing(tables, [name]) for name in names]
    least = max(share * max(swings), family.noise if family else 0.0)
    return [name for name, size in zip(names, swings, strict=True) if size > least]


def _all_visible(tables: Sequence[Table], names: Sequence[str], movers: Sequence[str]) -> bool:
    least = _VISIBLE * swing(tables, names)
    return all(swing(tables, [name]) >= least for name in names if name in movers)


def offsets_dominate(tables: Sequence[Table], names: Sequence[str]) -> bool:
    """Whether the columns lie so far apart that only their changes would show any motion."""
    most = max(swing(tables, [name]) for name in names)
    return 0 < most < 4 * _VISIBLE * swing(tables, names)


def legible(tables: Sequence[Table], title: str, names: Sequence[str]) -> Groups:
    """Panels in which no motion is flattened. A still column joins one if it fits."""
    movers, panels = moving(tables, names), list[list[str]]()
    for name in sorted(names, key=lambda name: name not in movers):
        home = next((p for p in panels if _all_visible(tables, [*p, name], movers)), None)
        if home is not None:
            home.append(name)
        elif name in movers or not panels:
            panels.append([name])
    return [(title, sorted(panel, key=names.index)) for panel in panels]
