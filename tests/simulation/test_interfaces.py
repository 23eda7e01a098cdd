"""Surface anisotropy and interlayer coupling against exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial import Delaunay
from simulation.tools import NM, geometry, misfit, nodal, rigid_magnet, rotation, stack

import mellg
from cases import GAMMA, MAGNET, MS, SOLID, A, box, table
from mellg.mesh.search.facing import link_facing_nodes

UNDAMPED = MAGNET | {"alpha": 0}


def frequencies(case, folder, count):
    run = mellg.modes(case.changed({"modes.count": count}), folder, quiet=True, overwrite=True)
    return 2 * np.pi * run.modes["frequency"]


@pytest.mark.parametrize("thickness", [1, 4])
def test_surface_anisotropy_shifts_the_resonance_as_ks_over_t(thickness, folder):
    Ks, B, t = 2e-4, 0.1, thickness * NM
    case = rigid_magnet(
        box([1, 1, thickness], [1, 1, thickness / 8]),
        [0, 0, 1],
        UNDAMPED,
        loads={"B": [0, 0, B]},
        surface=[{"on": "zmax", "Ks": Ks}],
    )
    shift = frequencies(case, folder, 1)[0] / GAMMA - B
    k = brentq(lambda kt: kt * np.tan(kt) - Ks * t / A, 0, 1.5) / t  # Rado and Weertman's pinning
    assert misfit(shift, 2 * A * k**2 / MS) < 2e-4
    assert misfit(shift, 2 * Ks / (MS * t)) < 0.005 * thickness


def sandwich(mesh=None, m=(0, 0, 1), material=None, **tables):
    magnets = [UNDAMPED | (material or {}) | {"region": name} for name in ("lower", "upper")]
    return mellg.Case(
        mesh=mesh or stack([2, 2], 2, lower=1, spacer=1, upper=1),
        material=magnets + [{"region": "spacer"}] * (mesh is None),
        physics={"elasticity": False},
        initial={"m": list(m)},
        **tables,
    )


@pytest.mark.ranks
def test_a_surface_counts_where_it_touches_a_magnet():
    m, Ks = np.array([2, -3, 6]) / 7, 1e-3
    surfaces = [
        {"on": ["xmin", "zmax", "xmin"], "Ks": Ks},
        {"on": ["lower.top", "spacer.bottom", "spacer.top"], "Ks": Ks},
        {"on": "ymax", "Ks": -2 * Ks, "axis": [0, 3, 4]},
    ]
    areas = 4 * (1 - m[0] ** 2) + 12 * (1 - m[2] ** 2) - 2 * 4 * (1 - (m @ [0, 0.6, 0.8]) ** 2)
    row = mellg.Simulation(sandwich(m=m, surface=surfaces)).row()
    assert misfit([row["E_surface"], row["E_total"]], Ks * areas * NM**2) < 1e-12


J, KU = -1e-4, 2e4
B_J, B_K = -J / (MS * NM), 2 * KU / MS
ANTIPARALLEL = [0.01, 0, "sign(z - 1.5 nm)"]


def antiferromagnet(mesh=None, **tables):
    """Exchange is so stiff that each layer is one domain."""
    material = {"Ku": KU, "Ku_axis": [0, 0, 1], "A": 1e-9}
    coupling = [{"between": ["lower", "upper"], "J1": J}]
    return sandwich(mesh, ANTIPARALLEL, material, interlayer=coupling, **tables)


def test_the_spin_flop_curve(folder):
    path = {"B": [[0, 0, 0], [0, 0, 0.12], [0, 0, 0]], "steps": 24}
    loop = mellg.hysteresis(antiferromagnet(hysteresis=path), folder, quiet=True).table
    B, rising = loop["Bz"], np.arange(49) < 24
    flop = np.sqrt(B_K * (2 * B_J + B_K))
    back = flop * (2 * B_J - B_K) / (2 * B_J + B_K)
    exact = np.minimum(B / (2 * B_J - B_K), 1) * (np.where(rising, flop, back) < B)
    assert np.abs(loop["mz"] - exact).max() < 2e-4


TWO_PLATES = """
Box(1) = {0, 0, 0, 6, 4, 1}; Box(2) = {0, 0, 2, 1.3, 4, 1}; Box(3) = {1.3, 0, 2, 4.7, 4, 1};
BooleanFragments{Volume{2, 3}; Delete;}{}
Physical Volume("lower") = {1}; Physical Volume("upper") = {2, 3};
"""


@pytest.mark.ranks
def test_both_modes_across_a_gap_whose_nodes_do_not_match(folder):
    case = antiferromagnet(geometry(folder, TWO_PLATES, 3), loads={"B": [0, 0, 0.02]})
    x, _ = nodal(mellg.Simulation(case), "m")
    assert np.isclose(x[:, 2] / NM, 2).sum() > np.isclose(x[:, 2] / NM, 1).sum()
    exact = GAMMA * (np.sqrt(B_K * (2 * B_J + B_K)) + np.array([-0.02, 0.02]))
    assert misfit(frequencies(case, folder / "modes", 2), exact) < 1e-4


def test_biquadratic_coupling_cants_the_layers(folder):
    J1, J2, B, hard = -1e-4, -4e-5, 0.1, 0.05
    coupling = [{"between": ["upper", "lower"], "J1": J1, "J2": J2}]
    start = ["sign(z - 1.5 nm)", 0, 1]
    material = {"A": 1e-9, "Ku": -hard * MS / 2, "Ku_axis": [0, 1, 0]}
    case = sandwich(None, start, material, interlayer=coupling, loads={"B": [0, 0, B]})
    b1, b2 = -J1 / (MS * NM), -J2 / (MS * NM)
    c = brentq(lambda c: 2 * c * (b1 + 2 * b2 * (2 * c * c - 1)) - B, 0.3, 1)
    run = mellg.modes(case.changed({"modes.count": 2}), folder, quiet=True)
    assert abs(run.table["mz"][-1] - c) < 1e-4
    acoustic = B * c * (B / c + hard)
    optical = hard * (1 - c * c) * (B / c + 16 * b2 * c * c)
    exact = GAMMA * np.sqrt(np.sort([acoustic, optical]))
    assert misfit(2 * np.pi * run.modes["frequency"], exact) < 2e-4


@pytest.mark.ranks
@pytest.mark.parametrize("assembly", ["fast", pytest.param("forms", marks=pytest.mark.slow)])
def test_the_ledger_closes(assembly):
    case = mellg.Case(
        mesh=stack([4, 4], 2, lower=2, spacer=1, upper=2),
        material=[SOLID | {"region": "spacer"}]
        + [SOLID | MAGNET | {"region": name, "lambda_s": 1e-4} for name in ("lower", "upper")],
        initial={"m": "random"},
        surface=[{"on": "zmin", "Ks": 1e-3}],
        interlayer=[{"between": ["lower", "upper"], "J1": -1e-3, "J2": 5e-4}],
        time={"step": 1e-14, "end": 1e-13},
        solver={"rtol": 1e-13, "assembly": assembly},
        output={"ledger": True},
    )
    rows = table(mellg.Simulation(case))
    assert np.abs(rows["ledger_residual"]).max() < 1e-8 * np.ptp(rows["E_interlayer"])


def superlattice(**tables):
    # Thin cells, because a Bloch wave's envelope has to undo its phase within each stiff layer.
    mesh = stack([2, 2], [2, 2, 1 / 32], lower=1, spacer=1, upper=1, cap=1) | {
        "periodic": ["x", "y", "z"]
    }
    case = sandwich(mesh, material={"A": 1e-10}, **tables)
    spacers = [{"region": "spacer"}, {"region": "cap"}]
    return case.changed({"material": [*case.material, *spacers]})


@pytest.mark.ranks
def test_a_periodic_stack_is_coupled_across_its_joined_faces(folder):
    k, B, coupling = 0.3 / NM, 0.1, [{"between": ["lower", "upper"], "J1": -J}]
    case = superlattice(interlayer=coupling, loads={"B": [0, 0, B]}, modes={"k": [0, 0, k]})
    exact = GAMMA * (B + 2 * B_J * (1 + np.array([-1, 1]) * np.cos(2 * NM * k)))
    assert misfit(frequencies(case, folder, 2), exact) < 1e-3


def test_a_periodic_film_has_no_sides():
    faces = ["lower.bottom", "cap.top"]
    row = mellg.Simulation(superlattice(m=[3, 0, 4], surface={"on": faces, "Ks": 1e-3})).row()
    assert misfit(row["E_surface"], 1e-3 * 4 * NM**2 * 0.36) < 1e-12
    with pytest.raises(mellg.InputError, match="bounds no magnet"):
        mellg.Simulation(superlattice(surface={"on": "lower.side", "Ks": 1e-3}))


def sheet(rng, count, height, shift=0.0, up=True):
    """A unit square in random triangles."""
    flat = np.vstack([[[0, 0], [1, 0], [0, 1], [1, 1]], rng.random((count, 2))])
    triangles = Delaunay(flat).simplices
    return np.column_stack([flat + shift, np.full(len(flat), height)]), triangles[
        :, :: 1 if up else -1
    ]


def joined(*sheets):
    firsts = np.cumsum([0] + [len(points) for points, _ in sheets])
    return np.vstack([p for p, _ in sheets]), [
        t + n for (_, t), n in zip(sheets, firsts, strict=False)
    ]


@pytest.mark.parametrize(("size", "gap"), [(1e-8, 0.5), (1e-3, 1e-6)])
def test_every_node_is_linked_over_its_own_area(size, gap):
    rng = np.random.default_rng(0)
    points, sides = joined(sheet(rng, 7, 0), sheet(rng, 60, gap, up=False))
    links = link_facing_nodes(size * points @ rotation(1), *sides, None)
    triangles = np.vstack(sides)
    areas = np.abs(np.linalg.det(points[triangles[:, 1:], :2] - points[triangles[:, :1], :2])) / 2
    own = np.bincount(triangles.ravel(), areas.repeat(3) / 3)
    assert misfit(np.bincount(links.nodes.ravel(), links.areas.repeat(2)), own * size**2) < 1e-8
    assert links.areas.min() > 0 and misfit(links.gaps, gap * size) < 1e-6


def test_like_triangles_link_like_nodes_alone():
    points, sides = joined(*(sheet(np.random.default_rng(0), 20, z, up=not z) for z in (0, 0.1)))
    nodes = link_facing_nodes(points, *sides, None).nodes
    assert nodes.tolist() == [[i, i + 24] for i in range(24)]


@pytest.mark.parametrize(("reach", "area", "lost"), [(None, 0.49, 1e-8), (0.5, 1.0, 0.02)])
def test_a_side_is_linked_to_what_it_sees_within_reach(reach, area, lost):
    """A node on the edge of the nearer sheet's shadow is linked to that sheet alone."""
    rng = np.random.default_rng(1)
    sheets = sheet(rng, 1500, 0), sheet(rng, 9, 0.1, 0.3, up=False), sheet(rng, 9, 0.4, up=False)
    points, (first, *others) = joined(*sheets)
    assert (
        -1e-8 < area - link_facing_nodes(points, first, np.vstack(others), reach).areas.sum() < lost
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"interlayer.0.between": ["lower", "spacer"]}, "no magnetic cells"),
        ({"interlayer.0.between": ["lower", "lower"]}, "twice"),
        ({"interlayer.0.between": ["lower", "top"]}, "no region"),
        ({"interlayer.0.J1": -1}, "mJ"),
        ({"interlayer.0.J1": None}, "nothing couples"),
        ({"interlayer.0.reach": "0.5 nm"}, "face each other within"),
        (
            {"interlayer.0.between.1": "spacer", "material.2": MAGNET | {"region": "spacer"}},
            "touch",
        ),
        ({"surface": {"on": "zmax", "Ks": 1e-3}, "material.1": {"region": "upper"}}, "no magnet"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(mellg.InputError, match=message):
        mellg.Simulation(antiferromagnet().changed(change))
