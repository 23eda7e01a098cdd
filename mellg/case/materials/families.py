"""The alternative sets of keys, called families, that can give a stiffness or a magnetostriction.

A material uses at most one elastic family and one coupling family, and gives all the keys of each.
"""

from collections.abc import Set

from mellg.errors import InputError

type Family = tuple[str, ...]

ELASTIC_FAMILIES = (
    ("young", "poisson"),
    ("shear_modulus", "lame_lambda"),
    ("c11", "c12", "c44"),
    ("stiffness",),
)
COUPLING_FAMILIES = (
    ("lambda_s",),
    ("lambda_100", "lambda_111"),
    ("B1", "B2"),
    ("magnetostriction",),
)

# What makes the stiffness positive definite, by the first key of each elastic family.
STABILITY_CONDITIONS = {
    "young": "It needs young > 0.",
    "shear_modulus": "It needs shear_modulus > 0 and 3 lame_lambda + 2 shear_modulus > 0.",
    "c11": "It needs c11 > |c12|, c11 + 2 c12 > 0 and c44 > 0.",
    "stiffness": "Check the entries, in the order xx, yy, zz, yz, xz, xy.",
}


def families_in_use(families: tuple[Family, ...], keys: Set[str]) -> list[Family]:
    """Return those of the families that have at least one of the keys."""
    return [family for family in families if not keys.isdisjoint(family)]


def require_one_family(families: tuple[Family, ...], keys: Set[str], preset: str | None) -> Family:
    """Return the family to which a material's keys belong, or () if they belong to none.

    Raises InputError if the keys mix families or leave one incomplete. The error names the
    material's `preset`, if it has one.
    """
    used = families_in_use(families, keys)
    if not used:
        return ()
    alternatives = "; ".join(" + ".join(family) for family in families)
    fix = f"Give exactly one of: {alternatives}."
    first_key = first_key_in(used[0], keys)
    if len(used) > 1:
        cause = f"cannot be given together with {first_key}"
        raise InputError(first_key_in(used[1], keys), cause, fix)
    for key in used[0]:
        if key not in keys:
            cause = f"is required with {first_key}"
            if preset:
                cause += f", which replaces the constants of {preset}"
            raise InputError(key, cause, fix)
    return used[0]


def first_key_in(family: Family, keys: Set[str]) -> str:
    """Return the family's first key that is among `keys`, or its very first if none is."""
    for key in family:
        if key in keys:
            return key
    return family[0]
