"""The faces of the case's [[boundary]] tables on this rank."""

from dataclasses import dataclass

from mellg.arrays import Ints
from mellg.case import Boundary
from mellg.model.model import Model


@dataclass(frozen=True)
class Face:
    """One [[boundary]], with this rank's part of it."""

    boundary: Boundary
    key: str
    facets: Ints
    """Rows of a cell and its local facet."""
    nodes: Ints
    """The owned nodes of the body that lie on it."""


def locate_face(model: Model, boundary: Boundary, key: str) -> Face:
    """Find the facets and nodes of one table, whose dotted key messages name. Collective."""
    facets = model.facets(boundary, key)
    return Face(boundary, key, facets, model.body.nodes_on_facets(facets))
