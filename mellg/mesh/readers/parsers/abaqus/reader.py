"""Read an Abaqus input file of one part, and make regions and faces of its sets."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mellg.arrays import Ints
from mellg.mesh.readers.content import read_content, truncation_warnings
from mellg.mesh.readers.parsers.abaqus.cards import Card, parse_real, read_cards
from mellg.mesh.readers.parsers.abaqus.elements import LIST_EXPLICITLY, SOLID_TYPE, PartMesh
from mellg.mesh.readers.parsers.abaqus.scopes import Scope, split_scopes
from mellg.mesh.readers.parsers.abaqus.sets import SetReader
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged

_MERGE_PARTS = "Merge the parts into one, and write the input file without parts and assemblies."
# Keywords that generate or move nodes and elements.
_UNSUPPORTED = ("SYSTEM", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPERFECTION")


class _NamedGroup(NamedTuple):
    """A region's cell indices, or a face's node indices or (F, 3) triangles."""

    name: str
    members: Ints


def read_abaqus(path: Path) -> RawMesh:
    """Read a .inp file. Its element sets, surfaces and node sets become regions and faces."""
    cards = read_cards(path)
    _check_supported(cards)
    part, assembly = split_scopes(cards)
    _check_no_solids(assembly)
    mesh = PartMesh(part)
    SetReader(mesh, part, assembly).read()
    _add_groups(mesh, part, assembly)

    raw = mesh.raw
    cut_number_warnings = truncation_warnings(read_content(path))
    if cards[-1].keyword == "ELEMENT" and raw.has_unused_nodes():
        if cut_number_warnings:
            raise damaged("it ends in a line of elements, with nodes still unused")
        raw.warnings.append("ends among its elements, with nodes still unused: is it truncated?")
    raw.warnings += cut_number_warnings
    return raw


def _check_supported(cards: list[Card]) -> None:
    """Refuse a file whose mesh is not one whole part with explicitly listed nodes and elements."""
    keywords = [card.keyword for card in cards]
    if len(cards) == 1:
        raise BadMesh("is not an Abaqus input file: it has no keywords", "Export it again.")
    if keywords.count("PART") > 1 or keywords.count("INSTANCE") > 1:
        raise BadMesh("is an assembly of several parts", _MERGE_PARTS)
    for card in cards:
        if card.keyword == "INSTANCE" and _moves_part(card):
            raise BadMesh("moves or turns its part", _MERGE_PARTS)
        if card.keyword in _UNSUPPORTED and (card.rows or card.options):
            raise BadMesh(f"uses *{card.keyword}", LIST_EXPLICITLY)
        if card.keyword == "NODE" and "PARAMETER" in keywords and "<" in "".join(card.fields()):
            raise BadMesh("uses *PARAMETER for its nodes", LIST_EXPLICITLY)
    for section in ("PART", "ASSEMBLY"):
        if keywords.count(section) > keywords.count(f"END{section}"):
            raise damaged(f"it ends inside *{section}")


def _moves_part(instance: Card) -> bool:
    """Tell whether an *INSTANCE translates or rotates its part.

    Its first row, if any, is a translation. The second has two points on an axis, and an angle.
    """
    motions = []
    if instance.rows:
        motions += instance.rows[0]
    if len(instance.rows) > 1:
        motions += instance.rows[1][6:]
    return any(parse_real(entry) != 0 for entry in motions)


def _check_no_solids(assembly: Scope) -> None:
    """Refuse an assembly that has solid elements of its own, which would be left out."""
    element_types = [card.required_option("TYPE") for card in assembly.cards_of("ELEMENT")]
    if any(SOLID_TYPE.match(element_type.upper()) for element_type in element_types):
        raise BadMesh("has solid elements outside its part", _MERGE_PARTS)


def _add_groups(mesh: PartMesh, part: Scope, assembly: Scope) -> None:
    """Add the sets of both scopes to the mesh, as its regions and faces.

    Where both use a name, a region is the part's set and a face the assembly's, as sections and
    loads have it in Abaqus.
    """
    raw = mesh.raw
    for region in _merge_scopes(mesh, [part, assembly], _regions_of, "region"):
        raw.add_to_group(region.name, None, region.members)
    for face in _merge_scopes(mesh, [assembly, part], _faces_of, "face"):
        if face.members.ndim == 1:
            raw.node_sets[face.name] = face.members
        else:
            raw.add_to_group(face.name, None, face.members)


def _regions_of(mesh: PartMesh, scope: Scope) -> Iterator[_NamedGroup]:
    """Yield the cells of each of a scope's element sets."""
    element_sets = scope.sets["ELSET"]
    for name in element_sets.public_names:
        yield _NamedGroup(name, mesh.cells_among(element_sets.members(name)))


def _faces_of(mesh: PartMesh, scope: Scope) -> Iterator[_NamedGroup]:
    """Yield a scope's surfaces, then the triangles of its element sets, then its node sets."""
    surfaces = scope.sets["SURFACE"]
    for name in surfaces.public_names:
        yield _NamedGroup(name, surfaces.members(name))
    element_sets = scope.sets["ELSET"]
    for name in element_sets.public_names:
        yield _NamedGroup(name, mesh.triangles_among(element_sets.members(name)))
    node_sets = scope.sets["NSET"]
    for name in node_sets.public_names:
        yield _NamedGroup(name, mesh.node_numbering.indices(node_sets.members(name)))


def _merge_scopes(
    mesh: PartMesh,
    scopes: list[Scope],
    groups_of: Callable[[PartMesh, Scope], Iterator[_NamedGroup]],
    noun: str,
) -> Iterator[_NamedGroup]:
    """Yield the groups of two scopes under distinct names. `noun` is "region" or "face".

    If the first scope uses a name for other members, the second's group is renamed SCOPE.NAME,
    with a warning.
    """
    first, second = scopes
    first_groups = _first_of_each_name(groups_of(mesh, first))
    yield from first_groups.values()
    for key, group in _first_of_each_name(groups_of(mesh, second)).items():
        if key not in first_groups:
            yield group
        elif not np.array_equal(group.members, first_groups[key].members):
            qualified_name = f"{second.name}.{group.name}"
            mesh.raw.warnings.append(
                f"has two sets {group.name!r}. As a {noun} it means that of {first.name};"
                f" the other is '{qualified_name}'."
            )
            yield _NamedGroup(qualified_name, group.members)


def _first_of_each_name(groups: Iterator[_NamedGroup]) -> dict[str, _NamedGroup]:
    """Return the first group of each name that has any members, by its name in upper case."""
    by_name: dict[str, _NamedGroup] = {}
    for group in groups:
        if len(group.members):
            by_name.setdefault(group.name.upper(), group)
    return by_name
