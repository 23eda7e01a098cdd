"""Decide which of a file's cell arrays holds the tags of its regions and faces."""

from collections.abc import Mapping

import numpy as np

# In lower case, and in order of preference.
_USUAL_NAMES = (
    "gmsh:physical", "medit:ref", "netgen:index", "nastran:ref", "cellentityids", "cell_tags",
    "name_to_read", "region", "regions", "regionid", "material", "materialid", "materialids",
    "avsucd:material", "tetgen:ref", "domains", "physical_region",
)  # fmt: skip
# Arrays of integers that programs add for their own bookkeeping.
_IGNORED_NAMES = (
    "gmsh:geometrical", "vtkoriginalcellids", "vtkghosttype", "globalelementid",
    "pedigreeelementid",
)  # fmt: skip


def choose_tag_array(arrays: Mapping[str, np.ndarray], warnings: list[str]) -> str | None:
    """Return the name of the array of tags, or None. Any doubts are appended to `warnings`.

    The first choice is an array with a usual name, then the only array of integers, and then the
    only array of whole numbers stored as floats.
    """
    spellings = {name.lower(): name for name in arrays if name.lower() not in _IGNORED_NAMES}
    usual = [spellings[name] for name in _USUAL_NAMES if name in spellings]
    for name in usual:
        if _holds_whole_numbers(arrays[name]):
            return name
        warnings.append(f"has a cell array {name!r} that is not of whole numbers, so not of tags.")

    whole = [name for name in spellings.values() if _holds_whole_numbers(arrays[name])]
    integers = [name for name in whole if arrays[name].dtype.kind != "f"]
    candidates = integers or whole
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        warnings.append(
            f"has several cell arrays that could be tags ({', '.join(candidates)}), so none is"
            " used. Name the right one 'region'."
        )
    return None


def _holds_whole_numbers(values: np.ndarray) -> bool:
    """Tell whether an array has one value for each cell, which a 64-bit integer can hold."""
    is_numeric = values.dtype.kind in "iuf"
    if not is_numeric or values.size != len(values):
        return False
    is_whole = values == np.rint(values)
    fits = np.abs(values) < 2**63
    return bool((is_whole & fits).all())
