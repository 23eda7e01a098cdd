"""The description of a plot: panels of curves, with their values in SI."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from mellg.arrays import Floats
from mellg.output.pictures.quantities import Quantity


class Style(Enum):
    """How the curves of a panel are drawn."""

    LINES = auto()
    LOG_LINES = auto()  # on a logarithmic y axis
    MARKED_LINES = auto()  # with a marker at each point
    DIRECTED_LINES = auto()  # with markers, and arrows in the order of the points
    POINTS = auto()
    DENSE_POINTS = auto()  # smaller and without outlines, since they would hide each other


class Mark(NamedTuple):
    """A named position on the x axis, drawn as a vertical line."""

    x: float
    name: str


@dataclass(frozen=True)
class Curve:
    """The points (x, y) of one column of one run. Either label may be empty."""

    run: str  # its label in the legend of the figure
    column: str  # its label in the legend of the panel
    x: Floats
    y: Floats
    magnetic_fraction: Floats | None = None  # colours the points, which are then not joined
    band: tuple[Floats, Floats] | None = None  # the lower and upper edges of a range about y

    def change_from_start(self) -> Curve:
        """Return the curve with its first y subtracted from every y."""
        return replace(self, y=self.y - self.y[:1])


@dataclass(frozen=True)
class Panel:
    """One pair of axes and its curves."""

    x: Quantity
    y: Quantity
    curves: Sequence[Curve]
    style: Style = Style.LINES
    ticks: Sequence[str] = ()  # names for x = 0, 1, ... on a categorical axis
    title: str = ""
    links: Sequence[Floats] = ()  # grey lines behind the curves, each through rows (x, y)
    marks: Sequence[Mark] = ()
