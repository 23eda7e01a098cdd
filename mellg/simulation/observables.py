"""What a state looks like from outside: a table row and fields, in SI."""

from collections.abc import Iterable, Mapping

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.case import MU0
from mellg.runtime.parallel import largest, total
from mellg.simulation.means import Means
from mellg.simulation.probes import place
from mellg.solvers.operators.state import NOTHING, State
from mellg.solvers.operators.system import System

_FIELD_COLUMNS = ("mx", "my", "mz", "ux", "uy", "uz")


class Observer:
    def __init__(self, system: System) -> None:
        self._system, model = system, system.model
        self._comm, self._scales = system.comm, model.scales
        # A weight for each node, to take means with. An absent equation has no nodes.
        self._magnet_share, self._body_share = (
            part.volume / total(self._comm, part.volume.sum()) if part else np.zeros(0)
            for part in (system.magnet, system.solid)
        )
        self._means = Means(system)
        self._probes = {
            probe.name: place(model, f"probe.{index}.at", probe, system.log)
            for index, probe in enumerate(model.case.probe)
        }

    def _summed(self, shares: Mapping[str, float]) -> dict[str, float]:
        return dict(zip(shares, total(self._comm, list(shares.values())).tolist(), strict=True))

    def row(
        self, state: State, accounts: Mapping[str, float], groups: Iterable[str] = ()
    ) -> dict[str, float]:
        """The columns of a state, and each of this rank's scaled `accounts` summed, in J.

        `groups` are means to add to those of `output.columns`.
        """
        length, joule = self._scales.length, self._scales.energy
        means = [*self._magnet_share @ state.m, *self._body_share @ state.u * length]
        shares = dict(zip(_FIELD_COLUMNS, means, strict=True))
        energies = self._system.energies(state)
        shares["E_total"] = sum(energies.values()) * joule
        shares |= {f"E_{name}": energy * joule for name, energy in energies.items()}
        squares = np.einsum("ij,ij->i", state.m, state.m)
        shares["constraint_l1"], shares["m_max"] = self._magnet_share @ np.abs(squares - 1), 0.0
        shares |= {f"ledger_{name}": energy * joule for name, energy in accounts.items()}
        for name, (m, u) in self._probes.items():
            values = [*m(state.m), *u(state.u) * length]
            shares |= {f"{name}_{c}": x for c, x in zip(_FIELD_COLUMNS, values, strict=True)}
        if (solid := self._system.solid) and solid.electric:
            shares |= solid.electric.readings(state.fields["potential"], state.internal[:, 3])
        wanted = dict.fromkeys([*groups, *self._system.model.case.output.columns])
        row = self._summed(shares | self._means.shares(state, wanted))
        row["m_max"] = float(largest(self._comm, squares.max(initial=0))) ** 0.5
        return row

    def amplitudes(self, m: Complexes, u: Complexes, k: Floats) -> dict[str, complex]:
        """This rank's share of the means of a harmonic motion's envelope, and of the probes."""
        case, length = self._system.model.case, self._scales.length
        means = [*self._magnet_share @ m, *self._body_share @ u * length]
        shares: dict[str, complex] = dict(zip(_FIELD_COLUMNS, means, strict=True))
        for probe, (of_m, of_u) in zip(case.probe, self._probes.values(), strict=True):
            values = np.concatenate([of_m(m), of_u(u) * length])  # type: ignore[arg-type, type-var]
            values = values * np.exp(-1j * k @ probe.at / length)
            shares |= {f"{probe.name}_{c}": x for c, x in zip(_FIELD_COLUMNS, values, strict=True)}
        motion = State(0.0, {"m": m, "u": u}, (), NOTHING, NOTHING, 0.0)  # type: ignore[dict-item]
        return shares | self._means.shares(motion, {"moment"} & set(case.output.columns))

    def _tensors(self, state: State) -> tuple[Floats, Floats]:
        if (solid := self._system.solid) is None:
            return (np.zeros((len(self._system.model.body.cells), 3, 3)),) * 2
        strain, stress = solid.strain_and_stress(state)
        return strain, stress * self._scales.stress

    def on_magnet(self, field: Floats) -> Floats:
        """The field at all vertices of the mesh, on rank 0. Zero outside the magnet."""
        model = self._system.model
        return (model.magnet or model.body).at_vertices(
            field if model.magnet else model.body.zeros()
        )

    def on_body(self, field: Floats) -> Floats:
        body = self._system.model.body
        return body.at_vertices(field if self._system.solid else body.zeros())

    def fields(self, state: State, names: Iterable[str]) -> dict[str, Floats]:
        """Whole fields in the order of the mesh's nodes or cells, on rank 0."""
        system, fields = self._system, {}
        for name in names:
            if name == "m":
                fields[name] = self.on_magnet(state.m)
            elif name == "u":
                fields[name] = self.on_body(state.u * self._scales.length)
            elif name == "potential":
                body = system.model.body
                values = state.fields.get(name, body.zeros(1))
                fields[name] = body.at_vertices(values * self._scales.voltage)
            elif name == "effective_field":
                field = system.magnet.field(system.force_on_m(state)) if system.magnet else state.m
                fields[name] = self.on_magnet(field * self._scales.induction / MU0)
            else:
                tensor = self._tensors(state)[("strain", "stress").index(name)]
                fields[name] = system.model.body.cell_order.gather(tensor)
        return fields
