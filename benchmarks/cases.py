"""The cases that are timed."""

from pathlib import Path
from typing import Any

import mellg
from mellg.examples import example_files

LENGTH = 3.257350081213832e-9  # FeCoSiB's exchange length
HEMISPHERE = Path(__file__).parents[1] / "tests" / "data" / "hemisphere.msh"


def example(name: str) -> mellg.Case:
    return mellg.load_case(example_files()[name])


def bar(mesh: dict[str, Any] | None = None) -> mellg.Case:
    """The paper's bar with 2 ps steps, by default on an unstructured mesh of 15,000 nodes."""
    geometry = {"file": Path(__file__).with_name("bar.geo"), "unit": LENGTH, "cell_size": 1.155e-9}
    return example("bar").changed({"mesh": mesh or geometry, "output": {"fields": []}})


def brick(counts: tuple[int, int, int], cell: float) -> mellg.Case:
    """The bar's case on a structured box, with `cell` in exchange lengths."""
    size = [count * cell * LENGTH for count in counts]
    return bar({"shape": "box", "size": size, "cell_size": cell * LENGTH})


def film_on_substrate() -> mellg.Case:
    """FeCoSiB with its stray field, on twelve times as much silicon."""
    layers = [{"region": "base", "thickness": 48e-9}, {"region": "film", "thickness": 4e-9}]
    mesh = {"shape": "box", "size": [60e-9, 48e-9, 52e-9], "layers": layers, "cell_size": 2e-9}
    materials = [{"preset": "Si", "region": "base"}, {"preset": "FeCoSiB", "region": "film"}]
    changes = {"material": materials, "physics.demag": True, "boundary.0.on": "zmin"}
    return bar(mesh).changed(changes | {"time.step": "0.5 ps"})


def hemisphere() -> mellg.Case:
    """The paper's nutation experiment at a hundred times FeCoSiB's magnetostriction."""
    return mellg.Case.model_validate(
        {
            "mesh": {"file": HEMISPHERE, "unit": LENGTH},
            "material": [{"preset": "FeCoSiB", "alpha": 0.1, "lambda_s": 3e-3}],
            "initial": {"m": [0.9, 0.2, 0]},
            "loads": {"B": [1.885, 0, 0]},
            "boundary": [{"on": "left", "displacement": [0, 0, 0]}],
            "time": {"step": 3e-15, "end": 9e-12},
        }
    )
