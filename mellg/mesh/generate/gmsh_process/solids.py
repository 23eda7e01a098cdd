"""Import the solids of a CAD file, and join them so that their meshes conform.

The file becomes two Gmsh models. The model "original" keeps the numbers and names that Gmsh shows
on opening the file. The model "joined", which is the current one, is fragmented and meshed.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product

import gmsh
import numpy as np

from mellg.mesh.generate.gmsh_process.session import entity_tags, set_options, solid_volume

# For the tag of each original entity, the tags of those that it has become in the joined model.
type Fragments = dict[int, set[int]]

_JOINED_VOLUME_TOLERANCE = 0.01  # the share of its volume by which joining may change a solid
_EQUAL_VOLUME_TOLERANCE = 1e-6


@contextmanager
def original_model() -> Iterator[None]:
    """Make the original model the current one for a while, instead of the joined one."""
    gmsh.model.setCurrent("original")
    yield
    gmsh.model.setCurrent("joined")


def count_solids(path: str) -> int:
    """Return how many solids OpenCASCADE can build from a CAD file.

    The names are not read, since Gmsh 5.0 crashes on the name of a solid that was not built.
    """
    gmsh.model.add("counted")
    set_options({"Geometry.OCCImportLabels": 0})
    gmsh.model.occ.importShapes(path)
    set_options({"Geometry.OCCImportLabels": 1})
    count = len(gmsh.model.occ.getEntities(3))
    gmsh.model.remove()
    return count


def import_solids(path: str) -> None:
    """Import a CAD file as the model "original", and again as the current model "joined"."""
    for name in ("original", "joined"):
        gmsh.model.add(name)
        gmsh.model.occ.importShapes(path)
        gmsh.model.occ.synchronize()


def restore_cavities() -> None:
    """Give the solids of a non-manifold STEP file their cavities back.

    Each shell of such a file is imported as a solid. A solid with a cavity thus arrives filled,
    and the cavity's wall as a further solid of negative volume.
    """
    occ = gmsh.model.occ
    signed_volumes = {tag: occ.getMass(3, tag) for tag in entity_tags(3)}
    cavities_of: dict[int, list[int]] = defaultdict(list)
    for tag, volume in signed_volumes.items():
        if volume < 0:
            cavities_of[_enclosing_solid(tag, signed_volumes)].append(tag)
    for solid, cavities in cavities_of.items():
        shells = []
        for tag in [solid, *cavities]:
            surface_loops, _ = occ.getSurfaceLoops(tag)
            shells.append(surface_loops[0])
        occ.remove([(3, tag) for tag in [solid, *cavities]])
        occ.addVolume(shells, solid)
    occ.synchronize()


def _enclosing_solid(cavity: int, signed_volumes: dict[int, float]) -> int:
    """Return the smallest solid around a cavity, other than one that just fills it."""
    _, vertex = gmsh.model.getBoundary([(3, cavity)], combined=False, recursive=True)[0]
    point = gmsh.model.getValue(0, vertex, [])
    least_volume = -signed_volumes[cavity] * (1 + _EQUAL_VOLUME_TOLERANCE)
    for tag in sorted(signed_volumes, key=lambda tag: signed_volumes[tag]):
        if signed_volumes[tag] > least_volume and gmsh.model.isInside(3, tag, point):
            return tag
    raise ValueError(f"solid {cavity} is inside out")


def join_solids() -> tuple[Fragments, list[str]]:
    """Make solids share the surfaces where they touch. Return their fragments, and warnings."""
    solids = entity_tags(3)
    if len(solids) < 2:
        return {tag: {tag} for tag in solids}, []
    volumes = {tag: solid_volume(tag) for tag in solids}
    entities = gmsh.model.getEntities(3) + gmsh.model.getEntities(2)
    _, results_by_entity = gmsh.model.occ.fragment(entities, [])
    gmsh.model.occ.synchronize()

    fragments: Fragments = {}
    # The solids come first, and Gmsh's results are right for them only.
    for solid, results in zip(solids, results_by_entity, strict=False):
        fragments[solid] = {tag for _, tag in results}
        joined_volume = sum(solid_volume(tag) for tag in fragments[solid])
        if not np.isclose(joined_volume, volumes[solid], rtol=_JOINED_VOLUME_TOLERANCE, atol=0):
            raise ValueError(f"solid {solid} changed its volume on being joined to the others")
    warnings = _cut_out_inclusions(fragments, volumes)
    warnings += _overlap_warnings(fragments)
    return fragments, warnings


def _cut_out_inclusions(fragments: Fragments, volumes: dict[int, float]) -> list[str]:
    """Subtract each solid that lies wholly inside larger ones from those hosts.

    It changes `fragments` in place, and returns a warning for each such inclusion.
    """
    warnings = []
    for solid in sorted(fragments, key=lambda tag: volumes[tag]):
        own = fragments[solid]
        hosts = []
        covered: set[int] = set()
        for other, theirs in fragments.items():
            overlaps = not theirs.isdisjoint(own)
            extends_beyond = not theirs.issubset(own)
            if volumes[other] > volumes[solid] and overlaps and extends_beyond:
                hosts.append(other)
                covered |= theirs
        if hosts and own.issubset(covered):
            for host in hosts:
                fragments[host] -= own
            listed = " and ".join(map(str, hosts))
            warnings.append(
                f"has solid {solid} inside solid {listed}: it is cut out of the latter."
            )
    return warnings


def _overlap_warnings(fragments: Fragments) -> list[str]:
    """Return a warning for each pair of solids that share a fragment."""
    return [
        f"has solids {first} and {second} that overlap, so some cells are in both regions. To give"
        " them different materials, subtract one from the other in the CAD program."
        for first, second in product(fragments, repeat=2)
        if first < second and fragments[first] & fragments[second]
    ]
