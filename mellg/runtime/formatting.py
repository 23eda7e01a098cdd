"""Numbers as messages show them."""

from collections.abc import Iterable

# The SI prefix of each power of ten.
_PREFIXES = {-18: "a", -15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_ROUNDS_TO_ONE = 0.99995  # the smallest number that is 1 to four significant digits


def prefix_for(size: float) -> tuple[float, str]:
    """Return the power of 1000, and its SI prefix, in which to state a value of this size."""
    if size == 0:
        return 1.0, ""
    fitting = [power for power in _PREFIXES if abs(size) >= _ROUNDS_TO_ONE * 10.0**power]
    power = max(fitting, default=min(_PREFIXES))
    return 10.0**power, _PREFIXES[power]


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """Format a value with an SI prefix on its unit: 2e-12 and "s" give "2 ps"."""
    factor, prefix = prefix_for(value)
    return f"{value / factor:.{digits}g} {prefix}{unit}"


def format_point(point: Iterable[float], digits: int = 4) -> str:
    """Format a point whose coordinates are in metres, as in "(2 nm, 0 m, 1.5 µm)"."""
    coordinates = ", ".join(format_quantity(x, "m", digits) for x in point)
    return f"({coordinates})"
