"""The constants that stored runs took from presets, which later versions may have changed."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mellg.case.materials.presets import Presets, format_1_presets
from mellg.errors import InputError
from mellg.output.store.folder import read_info
from mellg.runtime.files import INFO_FILE


def presets_of(info: Mapping[str, Any]) -> Presets:
    """Return the presets of a run, given its run.json. One of format 1 only names them."""
    if "presets" in info:
        return info["presets"]
    used = {material.get("preset") for material in info["case"]["material"]}
    return {name: constants for name, constants in format_1_presets().items() if name in used}


def presets_within(folder: Path) -> Presets:
    """Return the presets of the runs in a folder's subfolders. The latest run's take precedence."""
    infos = []
    for path in folder.glob(f"*/{INFO_FILE}"):
        with suppress(InputError):
            infos.append(read_info(path.parent))
    infos.sort(key=lambda info: info.get("written", ""))
    return {name: constants for info in infos for name, constants in presets_of(info).items()}
