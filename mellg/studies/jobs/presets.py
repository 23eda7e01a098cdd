"""The constants that stored runs took from presets, which later versions may have changed."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mellg.case.materials.presets import Presets, first_presets
from mellg.errors import InputError
from mellg.output.folder import read_info
from mellg.runtime.files import INFO_FILE


def presets_of(info: Mapping[str, Any]) -> Presets:
    """From a run.json. One of format 1 only names them."""
    used = {material.get("preset") for material in info["case"]["material"]}
    return info.get("presets", {name: c for name, c in first_presets().items() if name in used})


def presets_within(folder: Path) -> Presets:
    """Those of a sweep's points or a study's levels. Where they disagree, the latest run's."""
    infos = []
    for path in folder.glob(f"*/{INFO_FILE}"):
        with suppress(InputError):
            infos.append(read_info(path.parent))
    infos.sort(key=lambda info: info.get("written", ""))
    return {name: kept for info in infos for name, kept in presets_of(info).items()}
