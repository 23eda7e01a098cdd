"""What all renderings share: an off-screen PyVista plotter, and the geometry of its camera."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyvista

from mellg.arrays import Floats, Ints
from mellg.output.pictures.fields.opengl import off_screen

# From the body toward the camera, for each value of `view`.
_CAMERA_DIRECTIONS = {None: (0.55, -1, 0.7), "x": (1, 0, 0), "y": (0, -1, 0), "z": (0, 0, 1)}
_FEATURE_ANGLE = 40  # in degrees; a sharper edge belongs to the outline


@contextmanager
def open_plotter(size: tuple[int, int]) -> Iterator[pyvista.Plotter]:
    """Provide a plotter of this width and height in pixels, which needs no display."""
    with off_screen():
        theme = pyvista.themes.DocumentTheme()
        plotter = pyvista.Plotter(off_screen=True, window_size=list(size), theme=theme)
    try:
        yield plotter
    finally:
        plotter.close()


def triangle_mesh(points: Floats, triangles: Ints) -> pyvista.PolyData:
    return pyvista.PolyData.from_regular_faces(points, triangles)


def outline_of(points: Floats, triangles: Ints) -> pyvista.PolyData:
    """Return the sharp edges of a surface. A smooth one has none."""
    return triangle_mesh(points, triangles).extract_feature_edges(feature_angle=_FEATURE_ANGLE)


def camera_direction(view: str | None) -> Floats:
    """Return the unit vector toward the camera, for a view along an axis, or oblique for None."""
    direction = np.array(_CAMERA_DIRECTIONS[view], float)
    return direction / np.linalg.norm(direction)


def _view_up(toward_camera: Floats) -> Floats:
    """Return the axis that points up in the image: z, or y if the camera looks along z."""
    if abs(toward_camera[2]) == 1:
        return np.array([0.0, 1.0, 0.0])
    return np.array([0.0, 0.0, 1.0])


def projected_half_size(points: Floats, toward_camera: Floats) -> Floats:
    """Return the half-width and half-height of an image about the origin that holds the points."""
    right = np.cross(_view_up(toward_camera), toward_camera)
    right = right / np.linalg.norm(right)
    image_axes = np.array([right, np.cross(toward_camera, right)])
    return np.abs(points @ image_axes.T).max(axis=0)


def aim_camera(
    plotter: pyvista.Plotter, toward_camera: Floats, distance: float, half_height: float
) -> None:
    """Look at the origin in parallel projection, and show the coordinate axes in a corner."""
    plotter.add_axes(color="black", viewport=(0, 0, 0.18, 0.24))
    plotter.enable_parallel_projection()
    position = tuple(toward_camera * distance)
    plotter.camera_position = [position, (0, 0, 0), tuple(_view_up(toward_camera))]
    plotter.camera.parallel_scale = half_height
