"""Read the node sets, element sets and surfaces of an Abaqus model."""

import numpy as np

from mellg.arrays import Ints
from mellg.mesh.readers.parsers.abaqus.cards import Card, first_column
from mellg.mesh.readers.parsers.abaqus.elements import NO_NUMBERS, TETRAHEDRON_SIDES, PartMesh
from mellg.mesh.readers.parsers.abaqus.scopes import Scope
from mellg.mesh.readers.raw import damaged

_KNOWN_SIDES = {*TETRAHEDRON_SIDES, "SPOS", "SNEG", ""}


class SetReader:
    """Fills the `sets` of the part and of the assembly from their cards.

    The sets of both hold the part's numbers. The assembly's own nodes and elements, such as
    reference points, are left out. Wherever a method takes a `keyword`, it is NSET or ELSET.
    """

    def __init__(self, mesh: PartMesh, part: Scope, assembly: Scope) -> None:
        self._mesh = mesh
        self._part = part
        self._assembly = assembly
        self._assembly_numbers = {
            "NSET": {row[0] for row in assembly.rows_of("NODE")},
            "ELSET": {row[0] for row in assembly.rows_of("ELEMENT")},
        }

    def read(self) -> None:
        """Read all sets: first the part's, to which the assembly's may refer."""
        for scope in (self._part, self._assembly):
            for card in scope.cards:
                self._read_set(scope, card)
            for card in scope.cards_of("SURFACE"):  # a surface may come before its sets
                self._read_surface(scope, card)

    def _read_set(self, scope: Scope, card: Card) -> None:
        """Extend the node set or element set that a card names, if it names one."""
        if card.keyword in ("NSET", "ELSET"):
            name = card.required_option(card.keyword)
            members = self._set_members(scope, card)
            scope.sets[card.keyword].extend(name, members, internal="INTERNAL" in card.options)
        elif card.keyword == "NODE" and "NSET" in card.options:
            members = first_column(card.rows) if scope is self._part else NO_NUMBERS
            scope.sets["NSET"].extend(card.required_option("NSET"), members)
        elif card.keyword == "ELEMENT" and "ELSET" in card.options:
            # The part's set has its elements already, and the assembly's must only exist.
            scope.sets["ELSET"].extend(card.required_option("ELSET"), NO_NUMBERS)

    def _set_members(self, scope: Scope, card: Card) -> Ints:
        """Return the numbers that an *NSET or *ELSET card lists or generates."""
        if "INSTANCE" in card.options:
            scope = self._part
        if "GENERATE" in card.options:
            return self._generate_members(scope, card)
        if card.keyword == "NSET" and "ELSET" in card.options:  # the nodes of element sets
            entries = card.fields()
            if card.options["ELSET"]:
                entries.insert(0, card.options["ELSET"])
            return self._mesh.nodes_of(self._resolve(scope, "ELSET", entries))
        return self._resolve(scope, card.keyword, card.fields())

    def _generate_members(self, scope: Scope, card: Card) -> Ints:
        """Return the part's numbers that lie in the ranges of a card with the option GENERATE."""
        if scope is self._assembly and self._assembly_numbers[card.keyword]:
            return NO_NUMBERS
        if card.keyword == "NSET":
            defined = self._mesh.node_numbers
        else:
            defined = np.append(self._mesh.cell_numbers, self._mesh.triangle_numbers)
        ranges = [_numbers_in_range(defined, row) for row in card.rows]
        return np.concatenate([NO_NUMBERS, *ranges])

    def _resolve(self, scope: Scope, keyword: str, entries: list[str]) -> Ints:
        """Return the part's numbers that `entries` stand for.

        An entry is a number or the name of a set. It belongs to `scope`, unless the part's name
        precedes it, as in `Part-1.Set-1`. A set that the assembly lacks is sought in the part.
        """
        part_prefix = f"{self._part.name}.".upper()
        numbers = []
        sets = []
        for entry in dict.fromkeys(entries):
            name = entry.upper()
            owner = scope
            if name.startswith(part_prefix):
                name = name.removeprefix(part_prefix)
                owner = self._part
            if name.isdecimal():
                if owner is self._part or name not in self._assembly_numbers[keyword]:
                    numbers.append(int(name))
            elif name in owner.sets[keyword]:
                sets.append(owner.sets[keyword].members(name))
            elif name in self._part.sets[keyword]:
                sets.append(self._part.sets[keyword].members(name))
            else:
                raise damaged(f"the set {entry} is used but not defined")
        return np.concatenate([np.array(numbers, dtype=np.int64), *sets])

    def _read_surface(self, scope: Scope, card: Card) -> None:
        """Add a *SURFACE as triangles or as a node set, or warn that it is left out."""
        name = card.required_option("NAME")
        surface_type = card.options.get("TYPE", "ELEMENT").upper()
        if surface_type == "NODE":
            nodes = self._resolve(scope, "NSET", [row[0] for row in card.rows])
            scope.sets["NSET"].extend(name, nodes)
            return
        entries_by_side = _entries_by_side(card)
        is_derived = "COMBINE" in card.options or "CROP" in card.options
        if surface_type != "ELEMENT" or is_derived or not _KNOWN_SIDES.issuperset(entries_by_side):
            self._mesh.raw.warnings.append(
                f"has a surface {name!r} that is not given by sides of elements: it is left out."
            )
            return
        for side, entries in entries_by_side.items():
            elements = self._resolve(scope, "ELSET", entries)
            scope.sets["SURFACE"].extend(name, self._mesh.sides_of(elements, side))


def _entries_by_side(surface: Card) -> dict[str, list[str]]:
    """Return a surface's elements and element sets by the side named with them, or by ""."""
    entries: dict[str, list[str]] = {}
    for row in surface.rows:
        side = row[1].upper() if len(row) > 1 else ""
        entries.setdefault(side, []).append(row[0])
    return entries


def _numbers_in_range(defined: Ints, row: list[str]) -> Ints:
    """Return the defined numbers in the range that a row gives by first, last and optional step.

    The range is not listed, since it may have gaps and be far longer than the mesh.
    """
    values = [int(entry) for entry in row if entry]
    values.append(1)  # the default step
    first, last, step = values[:3]
    if step < 1:
        raise damaged("a set is generated in steps that are not positive")
    return defined[(first <= defined) & (defined <= last) & ((defined - first) % step == 0)]
