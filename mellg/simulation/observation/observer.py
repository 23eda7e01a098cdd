"""What a state looks like from outside: a table's row, and the fields of a frame, in SI.

Some columns and fields belong to the format of a run folder. They are there in every run, and zero
where a case lacks the physics that provides them.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.model.mandel import VOIGT, to_voigt
from mellg.model.model import Model
from mellg.physics.registry import Multiphysics
from mellg.runtime.log import Log
from mellg.runtime.parallel import global_sum
from mellg.simulation.observation.means import Region, named_regions, whole_body
from mellg.simulation.observation.probes import PointProbe
from mellg.solvers.response.driven import Motion
from mellg.system.algebra.complex import apply_to_parts
from mellg.system.state import Configuration, State

# The columns of the mean of each observable.
_MEAN_COLUMNS = {
    "m": ("mx", "my", "mz"),
    "u": ("ux", "uy", "uz"),
    "moment": ("moment_mx", "moment_my", "moment_mz"),
    "B": ("Bx", "By", "Bz"),
    "strain": tuple(f"strain_{component}" for component in VOIGT),
    "stress": tuple(f"stress_{component}" for component in VOIGT),
}
# The observables that every row, region and probe has, and that mode shapes consist of.
PRIMARY_OBSERVABLES = ("m", "u")
_STANDARD_ENERGIES = ("exchange", "zeeman", "elastic", "kinetic", "load")
_STANDARD_COLUMNS = ("constraint_l1", "m_max")
# The width of each field of a frame that has a row for each vertex. The others are on cells.
_NODAL_FIELD_WIDTHS = {"m": 3, "u": 3, "effective_field": 3, "potential": 1}

type Values = dict[str, Any]


class Observer:
    """Evaluates the observables and the columns of all physics. Every method is collective."""

    def __init__(self, model: Model, multiphysics: Multiphysics, log: Log) -> None:
        self._model = model
        self._system = multiphysics.system
        self._physics = multiphysics.physics
        self._observables = {
            name: observable
            for physics in self._physics
            for name, observable in physics.observables().items()
        }
        self._whole = whole_body(model)
        self._regions = named_regions(model)
        probes = enumerate(model.case.probe)
        self._probes = [
            PointProbe(model, f"probe.{index}.at", table, log) for index, table in probes
        ]

    def _evaluate(self, at: Configuration, names: Iterable[str]) -> Values:
        """Return the values of those of the named observables that the case has."""
        present = [name for name in dict.fromkeys(names) if name in self._observables]
        return {name: self._observables[name].values(self._system, at) for name in present}

    def _means(self, region: Region, values: Values, names: Iterable[str]) -> Values:
        """Return this rank's share of the columns of some observables' means over a region."""
        columns: Values = {}
        for name in names:
            means: Any = np.zeros(len(_MEAN_COLUMNS[name]))
            if name in values:
                rows = to_voigt(values[name]) if values[name].ndim == 3 else values[name]
                means = region.mean(self._observables[name], rows)
            for column, mean in zip(_MEAN_COLUMNS[name], means, strict=True):
                columns[region.prefix + column] = mean
        return columns

    def _further_means(self, values: Values, names: list[str]) -> Values:
        """Return the means of some observables over the body, and all means of each region."""
        columns = self._means(self._whole, values, names)
        for region in self._regions:
            columns |= self._means(region, values, [*PRIMARY_OBSERVABLES, *names])
        return columns

    def _probe_columns(self, probe: PointProbe, values: Values) -> Values:
        """Return this rank's share of a probe's columns of m and u."""
        columns: Values = {}
        for name in PRIMARY_OBSERVABLES:
            readings: Any = np.zeros(3)
            if name in values:
                readings = probe.read(self._observables[name].space, values[name])
            for column, reading in zip(_MEAN_COLUMNS[name], readings, strict=True):
                columns[f"{probe.name}_{column}"] = reading
        return columns

    def _energy_columns(self, state: State) -> Values:
        """Return this rank's share of E_total and of each energy's column, in J."""
        joule = self._model.scales.energy
        energies = dict.fromkeys(_STANDARD_ENERGIES, 0.0) | self._system.energies_by_name(state)
        columns = {f"E_{name}": energy * joule for name, energy in energies.items()}
        return {"E_total": sum(energies.values()) * joule, **columns}

    def total_energy(self, state: State) -> float:
        """Return the column E_total of a state, in J."""
        return float(global_sum(self._model.comm, self._energy_columns(state)["E_total"]))

    def row(
        self, state: State, accounts: Mapping[str, float] | None = None, means: Iterable[str] = ()
    ) -> dict[str, float]:
        """Return the columns of a state.

        `accounts` are this rank's scaled shares of the ledger. `means` names observables whose
        means are wanted beside those of the case's `output.columns`.
        """
        further = list(dict.fromkeys([*means, *self._model.case.output.columns]))
        values = self._evaluate(state, [*PRIMARY_OBSERVABLES, *further])
        shares = self._means(self._whole, values, PRIMARY_OBSERVABLES)
        shares |= self._energy_columns(state)
        shares |= dict.fromkeys(_STANDARD_COLUMNS, 0.0)
        for name, energy in (accounts or {}).items():
            shares[f"ledger_{name}"] = energy * self._model.scales.energy
        for probe in self._probes:
            shares |= self._probe_columns(probe, values)
        for physics in self._physics:
            shares |= physics.columns(state)
        shares |= self._further_means(values, further)
        sums = global_sum(self._model.comm, list(shares.values()))
        return dict(zip(shares, sums.tolist(), strict=True))

    def _as_configuration(self, m: Complexes, x: Complexes) -> Configuration:
        """Return complex amplitudes as a configuration, for observables that are linear in them."""
        return Configuration(self._system.layout, 0.0, m, m, x)  # type: ignore[arg-type]

    def harmonic_columns(self, motion: Motion, k: Floats) -> dict[str, complex]:
        """Return this rank's share of the complex columns of a motion with a scaled wave vector.

        Means are those of the envelope, and probes read the whole wave.
        """
        further = ["moment"] if "moment" in self._model.case.output.columns else []
        at = self._as_configuration(motion.m, motion.x)
        values = self._evaluate(at, [*PRIMARY_OBSERVABLES, *further])
        shares = self._means(self._whole, values, PRIMARY_OBSERVABLES)
        for probe in self._probes:
            phase = np.exp(-1j * k @ probe.point / self._model.scales.length)
            shares |= {name: x * phase for name, x in self._probe_columns(probe, values).items()}
        shares |= self._further_means(values, further)
        for physics in self._physics:
            shares |= physics.harmonic_columns(motion, k)
        return shares

    def amplitudes(self, m: Complexes, x: Complexes) -> dict[str, Complexes]:
        """Return this rank's values in SI of the primary observables that a motion has."""
        return self._evaluate(self._as_configuration(m, x), PRIMARY_OBSERVABLES)

    def gather(self, name: str, values: Mapping[str, Complexes]) -> Any:
        """Return one observable in the order of the mesh's vertices or cells, on rank 0."""
        body = self._model.body
        if name not in values:
            if name in _NODAL_FIELD_WIDTHS:
                return body.at_vertices(body.zeros(_NODAL_FIELD_WIDTHS[name]))
            return body.cell_order.gather(np.zeros((len(body.cells), 3, 3)))
        observable = self._observables[name]
        if observable.on_cells:
            return observable.space.cell_order.gather(values[name])
        return apply_to_parts(observable.space.at_vertices, values[name])

    def frame(self, state: State, names: Iterable[str]) -> dict[str, Floats]:
        """Return whole fields of a state, on rank 0."""
        return {name: self.gather(name, self._evaluate(state, [name])) for name in names}
