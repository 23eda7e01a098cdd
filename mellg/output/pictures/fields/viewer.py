"""Scenes drawn with PyVista. Lengths are in units of the body's diagonal, which OpenGL can hold."""

from collections.abc import Iterator

import numpy as np
import pyvista

from mellg.arrays import Floats
from mellg.output.pictures.fields.opengl import off_screen
from mellg.output.pictures.fields.scenes import Scene, Story
from mellg.output.pictures.fields.surfaces import Surface, sites_on, surface_of
from mellg.runtime.log import pretty

_SIZE = (800, 600)
VIEWS = {None: (0.55, -1, 0.7), "x": (1, 0, 0), "y": (0, -1, 0), "z": (0, 0, 1)}  # camera sides
_LIGHT = {"ambient": 0.45, "diffuse": 0.6}


def open_plotter(size: tuple[int, int]) -> pyvista.Plotter:
    with off_screen():
        theme = pyvista.themes.DocumentTheme()
        return pyvista.Plotter(off_screen=True, window_size=list(size), theme=theme)


def _palette(low: float, high: float) -> tuple[str, tuple[float, float]]:
    """Diverging about zero for values of both signs, and for uniform ones, which have no range."""
    size = max(-low, high)
    if low < 0 < high or high - low <= 1e-6 * size:
        return "RdYlBu_r", (-size, size) if size else (-1.0, 1.0)
    return "viridis", (low, high)


class _Viewer:
    def __init__(self, plotter: pyvista.Plotter, story: Story, arrows: int) -> None:
        self._plotter, self._story = plotter, story
        body, magnetic = story.body, story.body.magnetic
        self._extent = np.ptp(body.points, axis=0)
        self._length = float(np.linalg.norm(self._extent))
        self._points = (body.points - body.points.min(axis=0) - self._extent / 2) / self._length
        magnet, self._rest, self._body = (
            surface_of(self._points, body.cells, chosen)
            for chosen in (magnetic, ~magnetic, np.ones_like(magnetic))
        )
        self._coloured = magnet if story.colouring.magnetic else self._body
        self._sites = sites_on(self._points, magnet, arrows) if arrows and magnetic.any() else None

    def _polygons(self, surface: Surface, points: Floats) -> pyvista.PolyData:
        return pyvista.PolyData.from_regular_faces(points, surface.triangles)

    def set_up(self, view: str | None) -> None:
        """What all scenes share: the outline at rest, the axes and the camera."""
        outline = self._polygons(self._body, self._points).extract_feature_edges(feature_angle=40)
        if outline.n_cells:
            self._plotter.add_mesh(outline, color="black", line_width=1.5)
        size = " × ".join(pretty(float(edge), "m") for edge in self._extent)
        self._plotter.add_text(size, position="upper_right", font_size=9, color="black")
        self._plotter.add_axes(color="black", viewport=(0, 0, 0.18, 0.24))
        toward = np.array(VIEWS[view], float)
        up = (0, 1, 0) if view == "z" else (0, 0, 1)
        self._plotter.enable_parallel_projection()
        self._plotter.camera_position = [tuple(toward), (0, 0, 0), up]
        self._frame(toward / np.linalg.norm(toward), np.array(up, float))

    def _frame(self, toward: Floats, up: Floats) -> None:
        """Fit the body wherever it moves, and leave room for the captions and the colour bar."""
        right = np.cross(up, toward) / np.linalg.norm(np.cross(up, toward))
        spans = np.abs(self._points @ np.array([right, np.cross(toward, right)]).T).max(axis=0)
        spans += self._story.reach / self._length + (self._sites.spacing / 2 if self._sites else 0)
        camera = self._plotter.camera
        camera.position = tuple(toward * 4 * (1 + spans.max()))
        camera.parallel_scale = max(1.05 * spans[0] * _SIZE[1] / _SIZE[0], 1.25 * spans[1])

    def _add_colours(self, points: Floats, values: Floats) -> None:
        story, surface = self._story, self._polygons(self._coloured, points)
        factor, label = story.quantity.readable(max(map(abs, story.limits)))
        cmap, limits = _palette(story.limits[0] / factor, story.limits[1] / factor)
        if story.colouring.on_cells:
            surface.cell_data[label] = values[self._coloured.cells] / factor
        else:
            surface.point_data[label] = values / factor
        digits = 3 + max(0, int(np.log10(max(map(abs, limits)) / (limits[1] - limits[0]))))
        bar = {"color": "black", "fmt": f"%.{digits}g", "position_x": 0.25, "position_y": 0.02}
        bar |= {"title_font_size": 18, "label_font_size": 16, "height": 0.08, "width": 0.6}
        bar["title"] = f"{label}\n"  # clear of the middle number
        self._plotter.add_mesh(
            surface, name="body", cmap=cmap, clim=limits, scalar_bar_args=bar, **_LIGHT
        )
        if story.colouring.magnetic and len(self._rest.cells):  # a buried magnet must show through
            rest = self._polygons(self._rest, points)
            self._plotter.add_mesh(rest, name="rest", color="grey", opacity=0.3, **_LIGHT)

    def _add_arrows(self, points: Floats, m: Floats) -> None:
        if self._sites is None or not len(self._sites.corners):
            return
        sites, length = self._sites, 0.8 * self._sites.spacing
        along = sites.sample(m)
        along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-30)
        # Just clear of the surface, whichever way they point.
        lift = length * (0.1 + np.abs(np.einsum("ij,ij->i", along, sites.normals)) / 2)
        tails = pyvista.PolyData(
            sites.sample(points) + lift[:, None] * sites.normals - length / 2 * along
        )
        tails["m"] = along
        shape = pyvista.Arrow(
            tip_length=0.4, tip_radius=0.17, tip_resolution=8, shaft_radius=0.06, shaft_resolution=6
        )
        glyphs = tails.glyph(orient="m", scale=False, factor=length, geom=shape)
        self._plotter.add_mesh(glyphs, name="arrows", color="#303030", specular=0.6, **_LIGHT)

    def show(self, scene: Scene) -> np.ndarray:
        self._plotter.suppress_rendering = True  # or each part that is added draws them all
        points = self._points + scene.shift / self._length
        self._add_colours(points, scene.values)
        if scene.m is not None:
            self._add_arrows(points, scene.m)
        self._plotter.add_text(scene.caption, font_size=11, color="black", name="caption")
        self._plotter.reset_camera_clipping_range()
        self._plotter.suppress_rendering = False
        self._plotter.render()
        return np.array(self._plotter.screenshot(return_img=True))


def images(story: Story, arrows: int, view: str | None) -> Iterator[np.ndarray]:
    """The pixels of each scene."""
    plotter = open_plotter(_SIZE)
    try:
        viewer = _Viewer(plotter, story, arrows)
        viewer.set_up(view)
        for index in range(story.length):
            yield viewer.show(story.scene(index))
    finally:
        plotter.close()
