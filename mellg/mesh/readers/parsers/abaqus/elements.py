"""The nodes and elements of an Abaqus part."""

import re

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.readers.parsers.abaqus.cards import Card, first_column, parse_real
from mellg.mesh.readers.parsers.abaqus.scopes import Scope
from mellg.mesh.readers.raw import BadMesh, Numbering, RawMesh, damaged, not_tetrahedral
from mellg.mesh.topology import SIDES, Sides

# Element types. The group in each pattern is the number of nodes.
SOLID_TYPE = re.compile(r"(?:[A-Z]*C3D|Q3D|COH3D|CIN3D|GK3D|SC|CSS|CCL)(\d+)")
_TRIANGLE_TYPE = re.compile(r"(?:CPS|CPE|S|STRI|R3D|M3D|SFM3D|DS)([36])(?:5|[A-Z]*)")
# By number of nodes. Any other solid but a tetrahedron is a hexahedron.
_REFUSED_SHAPES = {5: "pyramid", 6: "prism", 15: "prism"}

TETRAHEDRON_SIDES = {"S1": [0, 1, 2], "S2": [0, 3, 1], "S3": [1, 3, 2], "S4": [2, 3, 0]}
NO_NUMBERS: Ints = np.empty(0, np.int64)
LIST_EXPLICITLY = "List every node and element explicitly, in Cartesian coordinates."


class PartMesh:
    """A part's mesh as a `RawMesh`, with the numbers by which the file refers to its contents.

    `node_numbers`, `cell_numbers` and `triangle_numbers` have an entry for each point, cell and
    triangle of `raw`. Elements whose card names an ELSET are added to that set of the part.
    """

    def __init__(self, part: Scope) -> None:
        points = [_cartesian_points(card) for card in part.cards_of("NODE")]
        self.raw = RawMesh(np.concatenate([np.empty((0, 3)), *points]))
        self.node_numbers = first_column(part.rows_of("NODE"))
        self.node_numbering = Numbering(self.node_numbers, "node")
        self.cell_numbers = NO_NUMBERS
        self.triangle_numbers = NO_NUMBERS
        self._element_tables: list[Ints] = []  # rows of an element's number and its nodes' numbers
        for card in part.cards_of("ELEMENT"):
            numbers = self._add_elements(card)
            if "ELSET" in card.options:
                part.sets["ELSET"].extend(card.required_option("ELSET"), numbers)
        self._cell_numbering = Numbering(self.cell_numbers, "element")

    def cells_among(self, elements: Ints) -> Ints:
        """Return the cell indices of the tetrahedra among these element numbers."""
        return np.flatnonzero(np.isin(self.cell_numbers, elements))

    def triangles_among(self, elements: Ints) -> Ints:
        """Return the (F, 3) corners of the triangles among these element numbers."""
        return self.raw.triangles()[np.isin(self.triangle_numbers, elements)]

    def nodes_of(self, elements: Ints) -> Ints:
        """Return the numbers of all nodes of the elements with these numbers, with repeats."""
        nodes = [NO_NUMBERS]
        for table in self._element_tables:
            is_chosen = np.isin(table[:, 0], elements)
            nodes.append(table[is_chosen, 1:].ravel())
        return np.concatenate(nodes)

    def sides_of(self, elements: Ints, side: str) -> Ints:
        """Return the (F, 3) corners of one side of the elements with these numbers.

        `side` is S1 to S4 for tetrahedra, or SPOS or SNEG for shells. An empty one means the
        shells, and those sides of the tetrahedra that lie on the outside of the model.
        """
        cells = self.raw.cells()
        if side in TETRAHEDRON_SIDES:
            chosen_cells = cells[self._cell_numbering.indices(elements)]
            return chosen_cells[:, TETRAHEDRON_SIDES[side]]
        shells = self.triangles_among(elements)
        if side:
            return shells
        is_outside = Sides.of(cells, len(self.node_numbers)).twin.reshape(-1, 4) < 0
        is_chosen = np.isin(self.cell_numbers, elements)
        outer_sides = cells[:, SIDES][is_outside & is_chosen[:, None]]
        return np.concatenate([shells, outer_sides])

    def _add_elements(self, card: Card) -> Ints:
        """Add the tetrahedra or triangles of an *ELEMENT card, and return their numbers.

        Other solids are refused, and all other elements are passed over.
        """
        element_type = card.required_option("TYPE").upper()
        self.raw.has_surface |= element_type.startswith(("S", "CP"))
        solid = SOLID_TYPE.match(element_type)
        match = solid or _TRIANGLE_TYPE.fullmatch(element_type)
        if not match:
            return NO_NUMBERS
        node_count = int(match[1])
        if solid and node_count not in (4, 10):
            raise not_tetrahedral(_REFUSED_SHAPES.get(node_count, "hexahedral"))

        fields = np.array(card.fields(), dtype=np.int64)
        if len(fields) % (node_count + 1):
            raise damaged(f"a {element_type} element lacks nodes")
        table = fields.reshape(-1, node_count + 1)
        self._element_tables.append(table)
        numbers = table[:, 0]
        nodes = self.node_numbering.indices(table[:, 1:])
        if solid:
            self.raw.add_cells(nodes)
            self.cell_numbers = np.append(self.cell_numbers, numbers)
        else:
            self.raw.add_triangles(nodes)
            self.triangle_numbers = np.append(self.triangle_numbers, numbers)
        return numbers


def _cartesian_points(card: Card) -> Floats:
    """Return the (N, 3) Cartesian coordinates of a *NODE card. Those left out are zero."""
    points = np.zeros((len(card.rows), 3))
    for point, row in zip(points, card.rows, strict=True):
        coordinates = [parse_real(entry) for entry in row[1:4]]
        point[: len(coordinates)] = coordinates
    system = card.options.get("SYSTEM", "R").upper()
    if system == "R":
        return points
    if system == "C":
        radius, degrees, z = points.T
        angle = np.radians(degrees)
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
    raise BadMesh(f"has nodes in the coordinates of SYSTEM={system}", LIST_EXPLICITLY)
