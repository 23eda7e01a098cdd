"""The two name spaces of an Abaqus model, its part and its assembly, and the sets in each."""

from dataclasses import dataclass, field

import numpy as np

from mellg.arrays import Ints
from mellg.mesh.readers.parsers.abaqus.cards import Card


@dataclass
class NamedSets:
    """The sets of one keyword in one scope. Letter case in their names is ignored."""

    public_names: list[str] = field(default_factory=list)  # as first spelled; none is internal
    _blocks: dict[str, list[Ints]] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name.upper() in self._blocks

    def extend(self, name: str, members: Ints, internal: bool = False) -> None:
        """Add members to a set, which is created if it is new.

        An internal set can be used by other sets, but becomes no region or face.
        """
        if not internal and name not in self:
            self.public_names.append(name)
        self._blocks.setdefault(name.upper(), []).append(members)

    def members(self, name: str) -> Ints:
        """Return the distinct members of a set, sorted."""
        return np.unique(np.concatenate(self._blocks[name.upper()]), axis=0)


def _empty_sets() -> dict[str, NamedSets]:
    return {keyword: NamedSets() for keyword in ("NSET", "ELSET", "SURFACE")}


@dataclass
class Scope:
    """The part or the assembly. Each has its own names, and its own numbers from 1.

    `sets` is by keyword. An NSET holds the part's node numbers, an ELSET its element numbers, and
    a SURFACE rows of three node indices.
    """

    name: str
    cards: list[Card] = field(default_factory=list)
    sets: dict[str, NamedSets] = field(default_factory=_empty_sets)

    def cards_of(self, keyword: str) -> list[Card]:
        """Return the cards that have this keyword."""
        return [card for card in self.cards if card.keyword == keyword]

    def rows_of(self, keyword: str) -> list[list[str]]:
        """Return the data rows of all cards that have this keyword."""
        return [row for card in self.cards_of(keyword) for row in card.rows]


def split_scopes(cards: list[Card]) -> tuple[Scope, Scope]:
    """Divide the cards between the part and the assembly, and return those two.

    A file with no assembly is one part. An instance counts as its part, whose mesh it may hold.
    """
    part = Scope("Part")
    assembly = Scope("Assembly")
    current = part
    for card in cards:
        if card.keyword in ("PART", "INSTANCE"):
            current = part
            part.name = card.options.get("NAME", part.name)
        elif card.keyword in ("ASSEMBLY", "ENDINSTANCE"):
            current = assembly
        current.cards.append(card)
    if not part.rows_of("NODE"):  # the mesh is in the assembly, which then serves as the part
        return Scope("Part", part.cards + assembly.cards), Scope("Assembly")
    return part, assembly
