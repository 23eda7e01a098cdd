"""The loads that a hysteresis path varies, as scalars to plot against and to caption frames."""

from dataclasses import dataclass

import numpy as np

from mellg.arrays import Floats
from mellg.case import Hysteresis
from mellg.output.pictures.quantities import Quantity, key_quantity
from mellg.output.store.stored_run import StoredRun

_MAGNETIC_FIELDS = ("loads.B", "loads.H")
_CORRELATION_TOLERANCE = 1e-9  # loads whose correlation is this close to ±1 are proportional


@dataclass(frozen=True)
class PathLoad:
    """A scalar measure of one load, at each point of a path."""

    key: str  # the dotted key of the whole load
    quantity: Quantity
    values: Floats  # in SI
    direction: Floats | None = None  # for an oblique field, the unit vector it is projected onto


def _loads_by_key(run: StoredRun) -> dict[str, Floats]:
    """Return each load of the path as (points, components), with 0 for a component not given."""
    points = Hysteresis.read(run.info["case"]["hysteresis"]).points()
    return {target.load: np.nan_to_num(rows) for target, rows in points.items()}


def _principal_direction(vectors: Floats) -> Floats:
    """Return the unit vector along which the vectors vary most, with its largest part positive.

    The mean is removed first, so that a steady bias does not tilt the result.
    """
    deviations = vectors - vectors.mean(axis=0)
    direction = np.linalg.svd(deviations, full_matrices=False).Vh[0]
    largest = np.abs(direction).round(9).argmax()  # rounding errors must not break a tie
    return direction * np.sign(direction[largest])


def varying_components(run: StoredRun) -> list[PathLoad]:
    """Return each component of a load that varies along the path, the magnetic field's first.

    If nothing varies, the largest component is returned alone.
    """
    loads = _loads_by_key(run)
    components = []
    for key in sorted(loads, key=lambda name: name not in _MAGNETIC_FIELDS):
        for index, values in enumerate(loads[key].T):
            component_key = key
            if loads[key].shape[1] > 1:
                component_key = f"{key}.{index}"
            components.append(PathLoad(key, key_quantity(component_key, run.info["case"]), values))
    varying = [component for component in components if np.ptp(component.values)]
    if varying:
        return varying
    return [max(components, key=lambda component: abs(component.values[0]))]


def _rounded_range(load: PathLoad) -> float:
    """Return the range of a load to nine digits, so that rounding errors do not break a tie."""
    return float(f"{np.ptp(load.values):.9g}")


def _as_one_scalar(run: StoredRun, components: list[PathLoad]) -> PathLoad:
    """Reduce the varying components of one load to a single scalar.

    A magnetic field is projected onto its principal direction. Any other load is represented by
    the component that varies most.
    """
    key = components[0].key
    if len(components) == 1 or key not in _MAGNETIC_FIELDS:
        return max(components, key=_rounded_range)
    vectors = _loads_by_key(run)[key]
    direction = _principal_direction(vectors)
    rounded = direction.round(3) + 0.0  # adding zero turns −0 into 0
    direction_text = ", ".join(f"{part:.3g}" for part in rounded)
    field = key_quantity(key, run.info["case"])
    quantity = Quantity(f"{field.name} along ({direction_text})", field.unit)
    return PathLoad(key, quantity, vectors @ direction, direction)


def _move_in_step(one: PathLoad, other: PathLoad) -> bool:
    """Return whether one load is a linear function of the other."""
    correlation = np.corrcoef(one.values, other.values)[0, 1]
    return bool(abs(correlation) > 1 - _CORRELATION_TOLERANCE)


def drop_dependent(loads: list[PathLoad]) -> list[PathLoad]:
    """Return the loads without those that are a linear function of an earlier one."""
    kept: list[PathLoad] = []
    for load in loads:
        if not any(_move_in_step(load, earlier) for earlier in kept):
            kept.append(load)
    return kept


def independent_loads(run: StoredRun) -> list[PathLoad]:
    """Return one scalar for each load that varies independently along the run's path."""
    by_key: dict[str, list[PathLoad]] = {}
    for component in varying_components(run):
        by_key.setdefault(component.key, []).append(component)
    return drop_dependent([_as_one_scalar(run, components) for components in by_key.values()])
