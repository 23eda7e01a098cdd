"""The whole case, and the checks that span its tables."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import pydantic

from mellg.case.barrier import Barrier
from mellg.case.conditions import Boundary, Electrode, Initial, Loads
from mellg.case.controls import Output, Physics, Probe, Solver, Time, refuse_too_many
from mellg.case.interfaces import Interlayer, Surface
from mellg.case.language.field import Field
from mellg.case.load_paths import check_path
from mellg.case.materials.material import Material
from mellg.case.materials.presets import Presets, keeping
from mellg.case.mesh import Mesh
from mellg.case.messages import dotted, note
from mellg.case.overrides import overridden
from mellg.case.paths import current_folder, relative_to
from mellg.case.response import Response
from mellg.case.section import Section
from mellg.case.studies import Dispersion, Hysteresis, Modes, Relax
from mellg.case.torques import Torque
from mellg.case.values import reads
from mellg.errors import InputError

_MECHANICAL: dict[str, tuple[str, ...]] = {
    "initial": ("u", "velocity"),
    "loads": ("gravity", "body_force", "stress"),
}
_NO_ELASTICITY = "ignored, because physics.elasticity is false"
_WHOLE_SURFACE = (
    "acts as the traction σ·n on the whole surface, the edges of a film and the walls of an island "
    "included. To load a substrate alone, give its faces tractions; hysteresis.path can move them."
)


def _optional(table: type[Section]) -> Any:
    return pydantic.Field(default_factory=table)


class Case(Section):
    """A validated simulation in SI. Each table may be given as a dict or as an instance."""

    example = '[[material]] with preset = "FeCoSiB"'

    mesh: Annotated[Mesh | None, reads(Mesh.read)] = None
    material: Annotated[tuple[Material, ...], reads(Material.read_list)]
    physics: Annotated[Physics, reads(Physics.read)] = _optional(Physics)
    initial: Annotated[Initial, reads(Initial.read)] = _optional(Initial)
    loads: Annotated[Loads, reads(Loads.read)] = _optional(Loads)
    boundary: Annotated[tuple[Boundary, ...], reads(Boundary.read_list)] = ()
    electrode: Annotated[tuple[Electrode, ...], reads(Electrode.read_list)] = ()
    surface: Annotated[tuple[Surface, ...], reads(Surface.read_list)] = ()
    interlayer: Annotated[tuple[Interlayer, ...], reads(Interlayer.read_list)] = ()
    torque: Annotated[tuple[Torque, ...], reads(Torque.read_list)] = ()
    time: Annotated[Time | None, reads(Time.read)] = None
    solver: Annotated[Solver, reads(Solver.read)] = _optional(Solver)
    output: Annotated[Output, reads(Output.read)] = _optional(Output)
    probe: Annotated[tuple[Probe, ...], reads(Probe.read_list)] = ()
    relax: Annotated[Relax, reads(Relax.read)] = _optional(Relax)
    hysteresis: Annotated[Hysteresis | None, reads(Hysteresis.read)] = None
    modes: Annotated[Modes, reads(Modes.read)] = _optional(Modes)
    response: Annotated[Response | None, reads(Response.read)] = None
    dispersion: Annotated[Dispersion | None, reads(Dispersion.read)] = None
    barrier: Annotated[Barrier | None, reads(Barrier.read)] = None

    _folder: Path = pydantic.PrivateAttr(default_factory=current_folder)
    _file_notes: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        """How the input was interpreted, where that is worth telling the user."""
        keyed = [
            f"{dotted(prefix, key)}: {text}"
            for prefix, table in (*self._tables(), ("", self))
            for key, text in table._notes
        ]
        return [*self._file_notes, *keyed]

    @property
    def electric(self) -> bool:
        """Whether there is an electric potential to solve for."""
        sources = self.electrode or any(material.piezoelectric for material in self.material)
        return bool(self.physics.elasticity and sources)

    def changed(self, overrides: Mapping[str, Any]) -> Case:
        """The case that results from editing the input, such as {"material.0.alpha": 0.1}."""
        return self._read_again(overrides, self.presets)

    @property
    def presets(self) -> Presets:
        """The constants of each preset in use, before any key of the case overrides them."""
        return {m.preset: m._preset_constants for m in self.material if m.preset}

    def with_presets(self, kept: Presets) -> Case:
        """The case with the presets as a stored run had them; itself, if they are the same."""
        wanted = {name: kept.get(name, own) for name, own in self.presets.items()}
        return self if wanted == self.presets else self._read_again({}, wanted)

    def _read_again(self, overrides: Mapping[str, Any], presets: Presets) -> Case:
        with relative_to(self._folder), keeping(presets):
            case = Case.read(overridden(self._given, overrides))
        case._file_notes = self._file_notes
        return case

    def _tables(self) -> Iterator[tuple[str, Section]]:
        for name, value in self._items():
            if isinstance(value, tuple):
                yield from ((dotted(name, index), table) for index, table in enumerate(value))
            elif value is not None:
                yield name, value

    def _check(self) -> None:
        self._check_regions()
        self._check_magnetism()
        self._check_temperature()
        if self.physics.elasticity:
            self._check_elastic_constants()
            self._check_statics()
            self._note_stress()
            if self.physics.magnetorotation and self.physics.demag:
                text = "the stray field is that of the body at rest: shape anisotropy does not turn"
                note("physics.magnetorotation", text)
        else:
            self._drop_mechanics()
        check_path(self)
        if "potential" in self.output.fields and not self.electric:
            note("output.fields", "the potential is zero without an electrode or a piezoelectric")
        _refuse_repeats("probe", "name", (probe.name for probe in self.probe))
        _refuse_repeats("electrode", "name", (electrode.name for electrode in self.electrode))
        if self.time and self.time.tolerance:
            for key in ("table_every", "fields_every", "checkpoint_every"):
                refuse_too_many(f"output.{key}", getattr(self.output, key), self.time.end)
        self._settle(
            **{name: _named(getattr(self, name), name) for name in ("initial", "loads", "relax")},
            **{
                name: tuple(_named(t, dotted(name, i)) for i, t in enumerate(getattr(self, name)))
                for name in ("material", "boundary", "electrode", "torque")
            },
        )

    def _check_regions(self) -> None:
        if not self.material:
            raise InputError("material", "is empty", f"Example: {self.example}")
        regions = [material.region for material in self.material]
        if len(regions) > 1 and None in regions:
            key = f"material.{regions.index(None)}.region"
            fix = 'Name the part of the mesh that it fills, as in region = "film".'
            raise InputError(key, "is required when there are several materials", fix)
        _refuse_repeats("material", "region", regions)

    def _check_magnetism(self) -> None:
        if self.loads.current and not any(material.polarisation for material in self.material):
            cause = "exerts no torque, because no material has a polarisation"
            raise InputError("loads.current", cause, "Give the magnet, say, polarisation = 0.6.")
        if any(material.magnetic for material in self.material):
            if self.initial.m is None and self.initial.source is None:
                fix = (
                    'Under [initial], give m = [1, 0, 0], m = "random", file = "m.ovf", or '
                    'from = "a run folder".'
                )
                raise InputError("initial.m", "is required for a magnet", fix)
            return
        if not self.physics.elasticity:
            cause = "is false and no material is magnetic, so there is nothing to solve"
            raise InputError("physics.elasticity", cause, "Give a material Ms, or set it to true.")
        for name in ("surface", "interlayer", "torque"):
            if getattr(self, name):
                raise InputError(name, "acts on a magnet, but no material has Ms")
        unused: dict[str, object] = {
            "initial.m": self.initial.m,
            "loads.B": self.loads.B,
            "loads.H": self.loads.H,
        }
        unused["initial.file"] = self.initial.file
        switches = {f"physics.{k}": getattr(self.physics, k) for k in ("demag", "magnetorotation")}
        for key, value in (unused | switches).items():
            if value:
                note(key, "has no effect, because no material has Ms")

    def _check_temperature(self) -> None:
        if not self.loads.heated:
            return
        if not any(material.magnetic for material in self.material):
            note("loads.temperature", "has no effect: it acts on m, and no material has Ms")
        elif self.time and self.time.tolerance:
            cause = "adaptive steps cannot follow the noise of loads.temperature"
            raise InputError("time.tolerance", cause, "Remove it, and give a fixed time.step.")
        elif self.time:
            for index, material in enumerate(self.material):
                if material.magnetic and not material.alpha:
                    note(f"material.{index}.alpha", "is zero, so it feels no loads.temperature")

    def _check_elastic_constants(self) -> None:
        otherwise = "or set physics.elasticity = false for a rigid magnet."
        for index, material in enumerate(self.material):
            if material.rho is None:
                fix = f'Give a density such as rho = "7.9 g/cc" and elastic constants, {otherwise}'
                raise InputError(f"material.{index}.rho", "is required for elasticity", fix)
            if material.C is None:
                fix = (
                    "Give young + poisson, shear_modulus + lame_lambda, c11 + c12 + c44 or "
                    f"stiffness, {otherwise}"
                )
                raise InputError(f"material.{index}.young", "elastic constants are missing", fix)

    def _note_stress(self) -> None:
        entries = self.hysteresis.entries() if self.hysteresis else ()
        keys = [f"hysteresis.{key}" for key, target, _ in entries if target.load == "loads.stress"]
        keys += ["loads.stress"] * (self.loads.stress is not None)
        if keys and len(self.material) > 1:
            note(keys[0], _WHOLE_SURFACE)

    def _drop_mechanics(self) -> None:
        if self.physics.magnetorotation:
            note("physics.magnetorotation", _NO_ELASTICITY)
        path = self.hysteresis
        beside_others = path and (path.B or path.H or path.path_)  # else `hysteresis` refuses it
        ignored = _MECHANICAL | ({"hysteresis": ("stress",)} if beside_others else {})
        for name, keys in ignored.items():
            for key in keys:
                table = getattr(self, name)
                if getattr(table, key, None) is not None:
                    note(dotted(name, key), _NO_ELASTICITY)
                    self._settle(**{name: table.model_copy(update={key: None})})
        for name in ("boundary", "electrode"):
            if getattr(self, name):
                note(name, _NO_ELASTICITY)
                self._settle(**{name: ()})
        for index, material in enumerate(self.material):
            for key in ("eigenstrain", "residual_stress"):
                if getattr(material, key) is not None:
                    note(f"material.{index}.{key}", _NO_ELASTICITY)

    def _check_statics(self) -> None:
        """A body without inertia has no use for what acts on its velocity."""
        rates: dict[str, object] = {"initial.velocity": self.initial.velocity}
        for key in ("absorbing", "absorbing_layer"):
            rates |= {f"boundary.{i}.{key}": getattr(b, key) for i, b in enumerate(self.boundary)}
        for index, material in enumerate(self.material):
            for key in ("rayleigh_mass", "rayleigh_stiffness", "quality_factor"):
                rates[f"material.{index}.{key}"] = getattr(material, key)
        for key in (key for key in rates if rates[key] and self.physics.elasticity == "static"):
            cause = 'cannot act, because physics.elasticity is "static"'
            raise InputError(key, cause, "Remove it, or set physics.elasticity = true.")


def _named(table: Section, prefix: str) -> Section:
    """A copy whose fields know their place; the original may belong to another case too."""
    fields = {key: value for key, value in table._items() if isinstance(value, Field)}
    return table.model_copy(update={k: f.named(dotted(prefix, k)) for k, f in fields.items()})


def _refuse_repeats(table: str, key: str, values: Iterable[str | int | None]) -> None:
    seen: dict[object, int] = {}
    for index, value in enumerate(values):
        first = seen.setdefault(value, index)
        if first != index:
            cause = f"{value!r} is already used by {table}.{first}"
            raise InputError(dotted(table, index, key), cause, f"Give each {table} its own {key}.")
