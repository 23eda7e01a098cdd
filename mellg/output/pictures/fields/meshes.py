"""A case's mesh before anything is solved: its regions, its named faces, and a cut through it."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle

import matplotlib
import numpy as np
import pyvista
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mellg.arrays import Bools, Floats, Ints
from mellg.case.case import Case, faces_used_by
from mellg.errors import InputError
from mellg.mesh.build import build_mesh
from mellg.mesh.data import PLANES, MeshData
from mellg.output.pictures.charts.figures import figure_as_file, text_settings
from mellg.output.pictures.fields.plotter import (
    aim_camera,
    camera_direction,
    open_plotter,
    outline_of,
    projected_half_size,
    triangle_mesh,
)
from mellg.runtime.formatting import format_quantity
from mellg.runtime.log import Log

_WIDTH = 720  # of one view, in pixels
_HEIGHT = 540
_MARGIN = 1.08
_OUTLINE_LIFT = 5e-3  # toward the camera, relative to the diagonal, so that faces do not hide it
# The ten strong colours of "tab20", and then its ten pale ones.
_COLOURS = [matplotlib.colormaps["tab20"](i) for i in (*range(0, 20, 2), *range(1, 20, 2))]


@dataclass(frozen=True)
class _View:
    """One of the four images of the mesh."""

    title: str
    surfaces: dict[str, Ints]  # the triangles of each name, which get a colour of their own
    focus: Floats  # the points that must be in view
    toward_camera: Floats
    shows_cells: bool  # whether every edge is drawn, or only the outline


def _box_centre(points: Floats) -> Floats:
    return (points.min(axis=0) + points.max(axis=0)) / 2


def _region_surfaces(mesh: MeshData, shown: Bools) -> dict[str, Ints]:
    """Return the surface triangles of the `shown` cells of each region, by its name.

    Where regions overlap, a cell belongs to the one with the fewest cells.
    """
    names = [*(region.label for region in mesh.regions), "in no region"]
    owners = np.full(len(mesh.cells), len(names) - 1)
    largest_first = np.argsort([-len(region.members) for region in mesh.regions])
    for index in largest_first:
        owners[mesh.regions[index].members] = index
    return {
        names[index]: mesh.surface(np.flatnonzero((owners == index) & shown))
        for index in np.unique(owners)
    }


def _named_faces(mesh: MeshData, case: Case) -> dict[str, Ints]:
    """Return the triangles of each face by name, and warn of any used by the case but missing.

    Those that the case uses come first, since there may be too many to show. A mesh without
    named faces has those of its bounding box.
    """
    used = faces_used_by(case)
    offered = [face.label for face in mesh.faces] or list(PLANES)
    faces: dict[str, Ints] = {}
    for name in used + offered:
        try:
            faces.setdefault(name, mesh.face(name, "on"))
        except InputError as error:  # not fatal, since the picture is what shows the right name
            if name in used:
                Log().warn(error.cause)
    return faces


def _smallest_region(mesh: MeshData) -> tuple[str, Ints]:
    """Return the name and the cells of the region of least extent, or else of the whole mesh."""
    if not mesh.regions:
        return "the middle", np.arange(len(mesh.cells))
    extents = [
        np.ptp(mesh.points[mesh.cells[region.members]], axis=(0, 1)).max()
        for region in mesh.regions
    ]
    smallest = mesh.regions[int(np.argmin(extents))]
    return smallest.label, smallest.members


def _cutaway_view(mesh: MeshData, toward_camera: Floats) -> _View:
    """Return a close view of the smallest region, without the cells in front of its middle."""
    name, members = _smallest_region(mesh)
    axis = int(np.abs(toward_camera).argmax())
    nearness = mesh.points[mesh.cells, axis].mean(axis=1) * np.sign(toward_camera[axis])
    # The centre of an array of parts may lie between them, but its median cell does not.
    median = np.sort(nearness[members])[len(members) // 2]
    surfaces = _region_surfaces(mesh, nearness <= median)
    points = mesh.points[np.unique(mesh.cells[members])]
    doubled = 2 * points - _box_centre(points)  # the region at twice its size, about its centre
    focus = np.clip(doubled, mesh.points.min(axis=0), mesh.points.max(axis=0))
    return _View(f"cut through {name}", surfaces, focus, toward_camera, shows_cells=True)


def _face_views(mesh: MeshData, case: Case, toward_camera: Floats) -> list[_View]:
    """Return views of as many named faces as there are colours, from the front and the back."""
    faces = _named_faces(mesh, case)
    shown = {}
    for name, triangles in list(faces.items())[: len(_COLOURS)]:
        if mesh.adjacent_cells(triangles).exterior.any():
            shown[name] = triangles
        else:
            shown[f"{name} (inside)"] = triangles
    title = "faces"
    if len(shown) < len(faces):
        title += f" ({len(shown)} of {len(faces)})"
    back_title = "faces, from the opposite side"
    return [
        _View(title, shown, mesh.points, toward_camera, shows_cells=False),
        _View(back_title, shown, mesh.points, -toward_camera, shows_cells=False),
    ]


def _four_views(mesh: MeshData, case: Case, toward_camera: Floats) -> list[_View]:
    """Return the views of the regions, whole and cut open, and the two views of the faces."""
    regions = _region_surfaces(mesh, np.ones(len(mesh.cells), bool))
    return [
        _View("regions", regions, mesh.points, toward_camera, shows_cells=True),
        _cutaway_view(mesh, toward_camera),
        *_face_views(mesh, case, toward_camera),
    ]


def _add_surfaces(plotter: pyvista.Plotter, points: Floats, view: _View) -> None:
    """Add each surface in its colour. A triangle of several belongs to the smallest of them."""
    coloured = zip(view.surfaces.values(), cycle(_COLOURS))
    drawn: set[frozenset[int]] = set()
    for triangles, colour in sorted(coloured, key=lambda pair: len(pair[0])):
        node_sets = [frozenset(nodes) for nodes in triangles.tolist()]
        is_new = np.array([nodes not in drawn for nodes in node_sets], bool)
        drawn.update(node_sets)
        if is_new.any():
            plotter.add_mesh(
                triangle_mesh(points, triangles[is_new]),
                color=colour[:3],
                ambient=0.55,
                diffuse=0.45,
                show_edges=view.shows_cells,
            )


def _draw_view(mesh: MeshData, view: _View) -> np.ndarray:
    """Return the pixels of one view."""
    # OpenGL works in single precision, so lengths are scaled to about 1.
    centre = _box_centre(view.focus)
    diagonal = np.linalg.norm(np.ptp(view.focus, axis=0))
    points = (mesh.points - centre) / diagonal
    focus = (view.focus - centre) / diagonal
    half_width, half_height = projected_half_size(focus, view.toward_camera)
    with open_plotter((_WIDTH, _HEIGHT)) as plotter:
        _add_surfaces(plotter, points, view)
        if not view.shows_cells:
            outline = outline_of(points, mesh.surface())
            if outline.n_cells:
                lifted = outline.translate(_OUTLINE_LIFT * view.toward_camera)
                plotter.add_mesh(lifted, color="black")
        aim_camera(
            plotter,
            view.toward_camera,
            distance=4 * np.abs(points).max(),
            half_height=_MARGIN * max(half_width * _HEIGHT / _WIDTH, half_height),
        )
        plotter.reset_camera_clipping_range()
        return np.array(plotter.screenshot(return_img=True))


def _add_legend(axes: Axes, names: Iterable[str]) -> None:
    """Add a legend of the surfaces' colours to the right of the axes."""
    # Without the space, Matplotlib would leave out a label that starts with "_".
    patches = [
        Patch(color=colour, label=f" {name}") for name, colour in zip(names, _COLOURS, strict=False)
    ]
    if patches:
        axes.legend(handles=patches, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def mesh_picture(case: Case, view: str | None) -> bytes:
    """Build the case's mesh, and return a PNG of four views along the axis `view`, or oblique."""
    if case.mesh is None:
        raise InputError("mesh", "the case has no mesh", "Add a [mesh] with a file or a shape.")
    mesh, warnings = build_mesh(case.mesh)
    for text in warnings:
        Log().warn(text)
    views = _four_views(mesh, case, camera_direction(view))
    size = " × ".join(format_quantity(float(edge), "m") for edge in np.ptp(mesh.points, axis=0))
    with text_settings(parse_math=False):
        figure = Figure(figsize=(13, 8.6), layout="constrained")
        figure.suptitle(f"{size}; {len(mesh.points):,} nodes, {len(mesh.cells):,} cells")
        for index, axes in enumerate(figure.subplots(2, 2).flat):
            axes.imshow(_draw_view(mesh, views[index]))
            axes.set_title(views[index].title)
            axes.set_axis_off()
            if index % 2:  # the two views of a row share the legend on their right
                _add_legend(axes, views[index].surfaces)
        return figure_as_file(figure, ".png")
