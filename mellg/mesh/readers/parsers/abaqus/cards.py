"""The syntax of an Abaqus input file: keyword lines, and the data lines under each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mellg.arrays import Ints
from mellg.mesh.readers.content import nonblank_lines
from mellg.mesh.readers.raw import damaged

# A field between commas, which may hold commas within quotes.
_FIELD = re.compile(r'(?:^|,)((?:"[^"]*+"|[^,])*+)')
# Some programs end every keyword line with a comma, so the next must look like its options.
_MORE_OPTIONS = re.compile(r"[a-z][a-z ]*+=|(?:generate|internal|unsorted)\s*+(?:,|$)", re.I)
# The options that are also recognised by their first letters.
_FULL_OPTIONS = ("GENERATE", "INTERNAL", "INSTANCE", "SYSTEM", "ELSET", "NSET", "INPUT", "TYPE")
_SHORTEST_ABBREVIATION = 3
_DEEPEST_INCLUDE = 8


@dataclass
class Card:
    """A keyword line such as `*ELEMENT, TYPE=C3D4`, with the rows of data under it.

    The keyword and the names of its options are in upper case, without spaces. A blank field
    keeps its place in its row.
    """

    keyword: str
    options: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)

    def fields(self) -> list[str]:
        """Return the fields of all rows in one list, without the blank ones."""
        return [entry for row in self.rows for entry in row if entry]

    def required_option(self, name: str) -> str:
        """Return the value of an option, and refuse the file if it has none."""
        if not self.options.get(name):
            raise damaged(f"a *{self.keyword} has no {name}")
        return self.options[name]


def read_cards(path: Path) -> list[Card]:
    """Return the cards of a file and of those that it includes.

    The first card has no keyword, and holds any rows that come before the first keyword line.
    """
    cards = [Card("", {})]
    for item in _keywords_and_rows(path, including_files=()):
        if isinstance(item, Card):
            cards.append(item)
        elif any(item):
            cards[-1].rows.append(item)
    return cards


def parse_real(entry: str) -> float:
    """Read a number as Fortran does: a blank is zero, and D may mark the exponent."""
    return float(entry.upper().replace("D", "E") or 0)


def first_column(rows: list[list[str]]) -> Ints:
    """Return the integers that begin these rows, such as the numbers of nodes."""
    return np.array([row[0] for row in rows], dtype=np.int64)


def _keywords_and_rows(path: Path, including_files: tuple[Path, ...]) -> Iterator[Card | list[str]]:
    """Yield an empty card for each keyword line and the fields of each data line.

    The lines of an included file take the place of the keyword that asks for them.
    """
    if path.resolve() in including_files or len(including_files) > _DEEPEST_INCLUDE:
        raise damaged("it includes itself")
    for line in _join_keyword_lines(nonblank_lines(path)):
        if not line.startswith("*"):
            yield _split_fields(line)
            continue
        card = _parse_keyword_line(line)
        if card.keyword != "INCLUDE":
            yield card
        if card.keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in card.options:
            included = path.parent / card.options["INPUT"].replace("\\", "/")
            yield from _keywords_and_rows(included, (*including_files, path.resolve()))


def _join_keyword_lines(lines: list[str]) -> list[str]:
    """Return the lines without comments, and with each keyword's options on one line."""
    joined = [""]
    for line in lines:
        previous = joined[-1]
        if previous.startswith("*") and previous.endswith(",") and _MORE_OPTIONS.match(line):
            joined[-1] += line
        elif not line.startswith("**"):
            joined.append(line)
    return joined


def _split_fields(line: str) -> list[str]:
    """Split a line at the commas outside quotes, and remove the quotes and surrounding space."""
    if '"' not in line:
        return [entry.strip() for entry in line.split(",")]
    return [entry.strip().replace('"', "") for entry in _FIELD.findall(line)]


def _parse_keyword_line(line: str) -> Card:
    """Return the card, still without rows, that a line such as `*NSET, NSET=left` begins."""
    keyword, *entries = _split_fields(line.removeprefix("*"))
    options = {}
    for entry in entries:
        name, _, value = entry.partition("=")
        options[_expand_abbreviation(_normalise(name))] = value.strip()
    return Card(_normalise(keyword), options)


def _normalise(word: str) -> str:
    """Return a keyword or an option's name in upper case and without spaces."""
    return "".join(word.split()).upper()


def _expand_abbreviation(option: str) -> str:
    """Return the full name of an abbreviated option, and any other name as it is."""
    if len(option) >= _SHORTEST_ABBREVIATION:
        for full_name in _FULL_OPTIONS:
            if full_name.startswith(option):
                return full_name
    return option
