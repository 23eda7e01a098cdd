"""Scenes drawn with PyVista.

OpenGL works in single precision, so lengths are in units of the diagonal of the body's bounding
box, and are measured from its centre.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyvista

from mellg.arrays import Floats
from mellg.output.pictures.fields.plotter import (
    aim_camera,
    camera_direction,
    open_plotter,
    outline_of,
    projected_half_size,
    triangle_mesh,
)
from mellg.output.pictures.fields.sequence import Scene, SceneSequence
from mellg.output.pictures.fields.surfaces import Sites, sites_on, surface_of
from mellg.runtime.formatting import format_quantity

_WIDTH = 800  # in pixels
_HEIGHT = 600
_SIDE_MARGIN = 1.05
_VERTICAL_MARGIN = 1.25  # leaves room for the captions and the colour bar
_LIGHTING = {"ambient": 0.45, "diffuse": 0.6}
_UNIFORM_RANGE = 1e-6  # values whose range is this small, relative to their size, are uniform
_ARROW_LENGTH = 0.8  # relative to the spacing of the arrows
_ARROW_CLEARANCE = 0.1  # above the surface, relative to an arrow's length


def _colour_scale(low: float, high: float) -> tuple[str, tuple[float, float]]:
    """Return the name and the limits of a colormap for values in this range.

    It diverges about zero for values of both signs, and for uniform ones, which have no range.
    """
    size = max(-low, high)
    if low < 0 < high or high - low <= _UNIFORM_RANGE * size:
        size = size or 1.0
        return "RdYlBu_r", (-size, size)
    return "viridis", (low, high)


def _colour_bar_options(label: str, low: float, high: float) -> dict[str, Any]:
    """Return PyVista's options for a colour bar, with enough digits to tell its ticks apart."""
    size = max(abs(low), abs(high))
    digits = 3 + max(0, int(np.log10(size / (high - low))))
    return {
        "title": f"{label}\n",  # the newline lifts it clear of the middle number
        "fmt": f"%.{digits}g",
        "color": "black",
        "title_font_size": 18,
        "label_font_size": 16,
        "position_x": 0.25,
        "position_y": 0.02,
        "width": 0.6,
        "height": 0.08,
    }


def _arrow_glyphs(sites: Sites, points: Floats, m: Floats) -> pyvista.PolyData:
    """Return an arrow along the nodal field m at each site, just clear of the surface."""
    length = _ARROW_LENGTH * sites.spacing
    directions = sites.sample(m)
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-30)
    normal_parts = np.abs(np.einsum("ij,ij->i", directions, sites.normals))
    heights = length * (_ARROW_CLEARANCE + normal_parts / 2)
    centres = sites.sample(points) + heights[:, None] * sites.normals
    tails = pyvista.PolyData(centres - length / 2 * directions)
    tails["m"] = directions
    arrow = pyvista.Arrow(
        tip_length=0.4, tip_radius=0.17, tip_resolution=8, shaft_radius=0.06, shaft_resolution=6
    )
    return tails.glyph(orient="m", scale=False, factor=length, geom=arrow)


class _Viewer:
    """Draws the scenes of one sequence on a plotter, with about `arrows` arrows for m."""

    def __init__(self, plotter: pyvista.Plotter, scenes: SceneSequence, arrows: int) -> None:
        self._plotter = plotter
        self._scenes = scenes
        body = scenes.body
        self._extent = np.ptp(body.points, axis=0)
        self._diagonal = float(np.linalg.norm(self._extent))
        self._points = (body.points - body.points.min(axis=0) - self._extent / 2) / self._diagonal

        self._whole = surface_of(self._points, body.cells, np.ones_like(body.magnetic))
        self._magnet = surface_of(self._points, body.cells, body.magnetic)
        self._non_magnetic = surface_of(self._points, body.cells, ~body.magnetic)
        self._sites: Sites | None = None
        if arrows and body.magnetic.any():
            self._sites = sites_on(self._points, self._magnet, arrows)

    def set_up(self, view: str | None) -> None:
        """Add what all scenes share: the outline at rest, the body's size and the camera."""
        outline = outline_of(self._points, self._whole.triangles)
        if outline.n_cells:
            self._plotter.add_mesh(outline, color="black", line_width=1.5)
        size = " × ".join(format_quantity(float(edge), "m") for edge in self._extent)
        self._plotter.add_text(size, position="upper_right", font_size=9, color="black")
        self._fit_camera(camera_direction(view))

    def draw(self, scene: Scene) -> np.ndarray:
        """Replace the previous scene by this one, and return its pixels (height, width, 3)."""
        self._plotter.suppress_rendering = True  # or each part that is added draws them all
        points = self._points + scene.displacement / self._diagonal
        self._add_coloured_surface(points, scene.values)
        if self._scenes.colouring.magnet_only and len(self._non_magnetic.cells):
            self._add_non_magnetic_surface(points)
        if scene.m is not None and self._sites is not None and len(self._sites.corners):
            glyphs = _arrow_glyphs(self._sites, points, scene.m)
            self._plotter.add_mesh(
                glyphs, name="arrows", color="#303030", specular=0.6, **_LIGHTING
            )
        self._plotter.add_text(scene.caption, font_size=11, color="black", name="caption")
        self._plotter.reset_camera_clipping_range()
        self._plotter.suppress_rendering = False
        self._plotter.render()
        return np.array(self._plotter.screenshot(return_img=True))

    def _fit_camera(self, toward_camera: Floats) -> None:
        """Aim the camera so that the body and its arrows stay in view in every scene."""
        padding = self._scenes.max_displacement / self._diagonal
        if self._sites is not None:
            padding += self._sites.spacing / 2
        half_width, half_height = projected_half_size(self._points, toward_camera) + padding
        aim_camera(
            self._plotter,
            toward_camera,
            distance=4 * (1 + max(half_width, half_height)),
            half_height=max(
                _SIDE_MARGIN * half_width * _HEIGHT / _WIDTH, _VERTICAL_MARGIN * half_height
            ),
        )

    def _add_coloured_surface(self, points: Floats, values: Floats) -> None:
        """Add the surface of the magnet or of the whole body, in colour, with its colour bar."""
        colouring = self._scenes.colouring
        low, high = self._scenes.limits
        unit, label = self._scenes.quantity.scale_and_label(max(abs(low), abs(high)))
        cmap, limits = _colour_scale(low / unit, high / unit)
        surface = self._magnet if colouring.magnet_only else self._whole
        mesh = triangle_mesh(points, surface.triangles)
        if colouring.on_cells:
            mesh.cell_data[label] = values[surface.cells] / unit
        else:
            mesh.point_data[label] = values / unit
        colour_bar = _colour_bar_options(label, *limits)
        self._plotter.add_mesh(
            mesh, name="body", cmap=cmap, clim=limits, scalar_bar_args=colour_bar, **_LIGHTING
        )

    def _add_non_magnetic_surface(self, points: Floats) -> None:
        """Add the rest of the body in translucent grey, so that a buried magnet shows through."""
        mesh = triangle_mesh(points, self._non_magnetic.triangles)
        self._plotter.add_mesh(mesh, name="rest", color="grey", opacity=0.3, **_LIGHTING)


def draw_scenes(scenes: SceneSequence, arrows: int, view: str | None) -> Iterator[np.ndarray]:
    """Yield the pixels of each scene. `arrows` and `view` are as for `render`."""
    with open_plotter((_WIDTH, _HEIGHT)) as plotter:
        viewer = _Viewer(plotter, scenes, arrows)
        viewer.set_up(view)
        for index in range(scenes.length):
            yield viewer.draw(scenes.scene(index))
