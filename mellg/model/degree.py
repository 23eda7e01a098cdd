"""The degree of the elements for u: what the case asks for, or else what the body needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mellg.case import Case
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.periodic import Seam
from mellg.model.locking import Locking, estimate_locking
from mellg.model.mandel import mandel_matrix
from mellg.model.regions import face_triangles, material_of_cells
from mellg.runtime.log import Log

_TOLERATED_ERROR = 0.03  # of a frequency, from the locking of linear elements


@dataclass(frozen=True)
class DegreeChoice:
    """The degree of u, and what to tell the user about it."""

    degree: int
    wall_thickness: float
    """The thickness of the walls that bend most easily, in m."""
    remark: str = ""

    def report(self, log: Log) -> None:
        """Give the remark, as a warning if the elements are linear."""
        if self.remark and self.degree == 1:
            log.warn(self.remark)
        elif self.remark:
            log.say(self.remark)


class ResumedDegree(NamedTuple):
    """The folder of the run to resume, and the degree that it has."""

    folder: Path
    degree: int


def locking_of(case: Case, data: MeshData, seams: Sequence[Seam]) -> Locking:
    """Estimate how much too stiff linear elements would make the body of a case."""
    if not case.physics.elasticity:
        return Locking(0.0, float(np.ptp(data.points, axis=0).min()))
    supports = np.zeros(4 * len(data.cells), int)
    for index, boundary in enumerate(case.boundary):
        if boundary.displacement is not None:
            supports[data.sides.find(face_triangles(data, boundary, f"boundary.{index}"))] = 1
    for seam in seams:
        supports[seam.sides(data)] = 2
    moduli = [mandel_matrix(material.C) for material in case.material if material.C is not None]
    return estimate_locking(data, material_of_cells(data, case.material), moduli, supports)


def choose_degree(
    asked: int | str,
    locking: Locking,
    first_order: bool,
    periodic: bool,
    resumed: ResumedDegree | None,
) -> DegreeChoice:
    """Choose the degree, given `mesh.u_degree` and whether the run takes first-order steps."""
    locks = locking.frequency_error > _TOLERATED_ERROR
    remedy = "Set mesh.u_degree = 2."
    if resumed is not None:
        degree = resumed.degree
        if asked not in ("auto", degree):
            cause = (
                f"it was {degree} and is now {asked}, so the run in {resumed.folder} cannot be "
                "resumed"
            )
            raise InputError("mesh.u_degree", cause, "Undo the change, or start a new run.")
        remedy = "A run keeps its degree: start a new one with mesh.u_degree = 2."
    elif asked != "auto":
        degree = int(asked)
    elif first_order:
        degree = 1
        remedy = "time.order = 1 keeps them unless you set mesh.u_degree = 2."
    elif periodic:  # the estimate does not know of the waves that such a cell is for
        remark = "note: u is quadratic (mesh.u_degree) in a periodic cell."
        return DegreeChoice(2, locking.thickness, remark)
    else:
        degree = 2 if locks else 1

    percent = float(f"{100 * locking.frequency_error:.2g}")
    effect = f"frequencies of bending up to about {percent:g}% too high"
    remark = ""
    if locks and degree == 1:
        remark = f"linear elements for u are too stiff on this mesh, with {effect}. {remedy}"
    elif locks and asked == "auto":
        remark = f"note: u is quadratic (mesh.u_degree). Linear elements would make {effect}."
    return DegreeChoice(degree, locking.thickness, remark)
