"""A case's mesh before anything is solved: its regions, its named faces, and a cut through it."""

import io
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
import pyvista
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mellg.arrays import Floats, Ints
from mellg.case import Case
from mellg.errors import InputError
from mellg.mesh.build import build_mesh
from mellg.mesh.data import PLANES, MeshData
from mellg.output.pictures.fields.viewer import VIEWS, open_plotter
from mellg.runtime.log import Log, pretty

_SIZE = (720, 540)
_COLOURS = [matplotlib.colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2))]


@dataclass(frozen=True)
class _Picture:
    title: str
    surfaces: dict[str, Ints]  # the triangles of each name
    focus: Floats  # the points that must be in view
    toward: Floats  # the camera
    shows_cells: bool


def _regions(mesh: MeshData, shown: np.ndarray) -> dict[str, Ints]:
    """Regions may overlap, and the smallest of them colours a cell."""
    owners = np.full(len(mesh.cells), len(mesh.regions))
    for index in np.argsort([-len(region.members) for region in mesh.regions]):
        owners[mesh.regions[index].members] = index
    names = [*(region.label for region in mesh.regions), "in no region"]
    return {
        names[i]: mesh.surface(np.flatnonzero((owners == i) & shown)) for i in np.unique(owners)
    }


def _faces(mesh: MeshData, case: Case) -> dict[str, Ints]:
    """Those that the case uses come first, in case there are too many to show."""
    tables = [table for _, table in case._tables() if getattr(table, "on", None) is not None]
    used = [str(name) for table in tables for name in np.ravel(getattr(table, "on", ()))]
    faces: dict[str, Ints] = {}
    for name in used + [face.label for face in mesh.faces] + ([] if mesh.faces else [*PLANES]):
        try:
            faces.setdefault(name, mesh.face(name, "on"))
        except InputError as error:  # the picture is what shows the right name
            if name in used:
                Log().warn(error.cause)
    return faces


def _cut(mesh: MeshData, toward: Floats) -> _Picture:
    """A close view of the smallest region, with the cells in front of its middle taken away."""
    extents = [np.ptp(mesh.points[mesh.cells[r.members]], axis=(0, 1)).max() for r in mesh.regions]
    smallest = mesh.regions[int(np.argmin(extents))] if mesh.regions else None
    own = smallest.members if smallest else np.arange(len(mesh.cells))
    axis = int(np.abs(toward).argmax())
    depths = mesh.points[mesh.cells, axis].mean(axis=1) * np.sign(toward[axis])
    # The middle of an array of parts may lie between them, but its median cell does not.
    behind = depths <= np.sort(depths[own])[len(own) // 2]
    points = mesh.points[np.unique(mesh.cells[own])]
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    around = np.clip(2 * points - middle, mesh.points.min(axis=0), mesh.points.max(axis=0))
    title = f"cut through {smallest.label if smallest else 'the middle'}"
    return _Picture(title, _regions(mesh, behind), around, toward, True)


def _pictures(mesh: MeshData, case: Case, toward: Floats) -> list[_Picture]:
    faces = list(_faces(mesh, case).items())
    shown = {
        name if mesh.parents(triangles)[2].any() else f"{name} (inside)": triangles
        for name, triangles in faces[: len(_COLOURS)]
    }
    count = f" ({len(shown)} of {len(faces)})" if len(shown) < len(faces) else ""
    regions = _regions(mesh, np.ones(len(mesh.cells), bool))
    return [
        _Picture("regions", regions, mesh.points, toward, True),
        _cut(mesh, toward),
        _Picture(f"faces{count}", shown, mesh.points, toward, False),
        _Picture("faces, from the opposite side", shown, mesh.points, -toward, False),
    ]


def _pixels(mesh: MeshData, picture: _Picture) -> np.ndarray:
    # OpenGL holds lengths near 1 best.
    middle = (picture.focus.min(axis=0) + picture.focus.max(axis=0)) / 2
    length = np.linalg.norm(np.ptp(picture.focus, axis=0))
    points, focus = (mesh.points - middle) / length, (picture.focus - middle) / length
    plotter = open_plotter(_SIZE)
    try:
        _add_surfaces(plotter, points, picture)
        if not picture.shows_cells:
            skin = pyvista.PolyData.from_regular_faces(points, mesh.surface())
            if (edges := skin.extract_feature_edges(40)).n_cells:
                plotter.add_mesh(edges.translate(5e-3 * picture.toward), color="black")
        toward = picture.toward
        up = np.array([0, 1, 0] if abs(toward[2]) == 1 else [0, 0, 1], float)
        right = np.cross(up, toward) / np.linalg.norm(np.cross(up, toward))
        spans = np.abs(focus @ np.array([right, np.cross(toward, right)]).T).max(axis=0)
        plotter.add_axes(color="black", viewport=(0, 0, 0.18, 0.24))
        plotter.enable_parallel_projection()
        plotter.camera_position = [tuple(toward * 4 * np.abs(points).max()), (0, 0, 0), tuple(up)]
        plotter.camera.parallel_scale = 1.08 * max(spans[0] * _SIZE[1] / _SIZE[0], spans[1])
        plotter.reset_camera_clipping_range()
        return np.array(plotter.screenshot(return_img=True))
    finally:
        plotter.close()


def _add_surfaces(plotter: pyvista.Plotter, points: Floats, picture: _Picture) -> None:
    """Where faces overlap, the smaller one has the triangle."""
    taken: set[frozenset[int]] = set()
    look: dict[str, Any] = {"ambient": 0.55, "diffuse": 0.45, "show_edges": picture.shows_cells}
    coloured = zip(picture.surfaces.values(), cycle(_COLOURS))
    for triangles, colour in sorted(coloured, key=lambda pair: len(pair[0])):
        corners = list(map(frozenset, triangles.tolist()))
        own = triangles[np.array([corner not in taken for corner in corners], bool)]
        taken.update(corners)
        if len(own):
            plotter.add_mesh(
                pyvista.PolyData.from_regular_faces(points, own), color=colour[:3], **look
            )


def _add_legend(axes: Axes, names: Iterable[str]) -> None:
    # A label that starts with "_" would be left out.
    keys = [Patch(color=c, label=f" {name}") for name, c in zip(names, _COLOURS, strict=False)]
    if keys:
        axes.legend(handles=keys, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def mesh_picture(case: Case, view: str | None) -> bytes:
    """As a PNG."""
    if case.mesh is None:
        raise InputError("mesh", "the case has no mesh", "Add a [mesh] with a file or a shape.")
    mesh, warnings = build_mesh(case.mesh)
    for text in warnings:
        Log().warn(text)
    toward = np.array(VIEWS[view]) / np.linalg.norm(VIEWS[view])
    size = " × ".join(pretty(float(edge), "m") for edge in np.ptp(mesh.points, axis=0))
    content = io.BytesIO()
    with matplotlib.rc_context({"text.usetex": False, "text.parse_math": False}):
        figure = Figure(figsize=(13, 8.6), layout="constrained")
        figure.suptitle(f"{size}; {len(mesh.points):,} nodes, {len(mesh.cells):,} cells")
        panels = zip(figure.subplots(2, 2).flat, _pictures(mesh, case, toward), strict=True)
        for index, (axes, picture) in enumerate(panels):
            axes.imshow(_pixels(mesh, picture))
            axes.set_title(picture.title)
            axes.set_axis_off()
            if index % 2:
                _add_legend(axes, picture.surfaces)
        figure.savefig(content, format="png", dpi=110)
    return content.getvalue()
