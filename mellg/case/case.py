"""The whole case: all its tables, validated together."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import pydantic

from mellg.case import consistency
from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.materials.material import Material
from mellg.case.materials.presets import Presets, use_stored_presets
from mellg.case.messages import add_note, dotted_key, prefix_error_keys
from mellg.case.overrides import apply_overrides
from mellg.case.readers.file_paths import base_folder, use_base_folder
from mellg.case.readers.values import read_by
from mellg.case.section import Section
from mellg.case.tables.barrier import Barrier
from mellg.case.tables.conditions import Boundary, Electrode, Initial, Loads
from mellg.case.tables.controls import Output, Physics, Probe, Solver, Time
from mellg.case.tables.interfaces import Interlayer, Surface
from mellg.case.tables.mesh import Mesh
from mellg.case.tables.path_targets import PathEntry, check_entry_against_table
from mellg.case.tables.response import Response
from mellg.case.tables.studies import Dispersion, Hysteresis, Modes, Relax
from mellg.case.tables.torques import Torque
from mellg.errors import InputError

_NO_ELASTICITY = "ignored, because physics.elasticity is false"


def _defaults_of(table: type[Section]) -> Any:
    """Return the default for a table that may be left out: that table with no key given."""
    return pydantic.Field(default_factory=table)


class Case(Section):
    """The complete, validated description of a simulation, in SI. Every command takes one.

    Each keyword argument is a table of the case file, given as a dict or as an instance of the
    table's class. A case is immutable: use `changed` to derive another, and `load_case` to read one
    from a file. Invalid input raises an InputError that names the key.
    """

    example = '[[material]] with preset = "FeCoSiB"'

    mesh: Annotated[Mesh | None, read_by(Mesh.read)] = None
    """The geometry and its mesh. It may be left out when a DOLFINx mesh is passed from Python."""
    material: Annotated[tuple[Material, ...], read_by(Material.read_list)]
    """The materials, one for each region."""
    physics: Annotated[Physics, read_by(Physics.read)] = _defaults_of(Physics)
    """The parts of the model that are solved."""
    initial: Annotated[Initial, read_by(Initial.read)] = _defaults_of(Initial)
    """The state at t = 0."""
    loads: Annotated[Loads, read_by(Loads.read)] = _defaults_of(Loads)
    """The applied field, and the other loads that act on the whole body."""
    boundary: Annotated[tuple[Boundary, ...], read_by(Boundary.read_list)] = ()
    """The mechanical boundary conditions. A face without one is free."""
    electrode: Annotated[tuple[Electrode, ...], read_by(Electrode.read_list)] = ()
    """The electrodes, each at a prescribed or a floating potential."""
    surface: Annotated[tuple[Surface, ...], read_by(Surface.read_list)] = ()
    """The surface anisotropies."""
    interlayer: Annotated[tuple[Interlayer, ...], read_by(Interlayer.read_list)] = ()
    """The exchange couplings between magnetic layers across a spacer."""
    torque: Annotated[tuple[Torque, ...], read_by(Torque.read_list)] = ()
    """The Slonczewski and spin–orbit torques."""
    time: Annotated[Time | None, read_by(Time.read)] = None
    """The duration and the time stepping, which `mellg run` requires."""
    solver: Annotated[Solver, read_by(Solver.read)] = _defaults_of(Solver)
    """The settings of the linear solvers."""
    output: Annotated[Output, read_by(Output.read)] = _defaults_of(Output)
    """What is written, and how often."""
    probe: Annotated[tuple[Probe, ...], read_by(Probe.read_list)] = ()
    """The points whose values are added to the output table."""
    relax: Annotated[Relax, read_by(Relax.read)] = _defaults_of(Relax)
    """The settings of the search for an equilibrium."""
    hysteresis: Annotated[Hysteresis | None, read_by(Hysteresis.read)] = None
    """The path of loads, which `mellg hysteresis` requires."""
    modes: Annotated[Modes, read_by(Modes.read)] = _defaults_of(Modes)
    """The eigenmodes that `mellg modes` and `mellg dispersion` find."""
    response: Annotated[Response | None, read_by(Response.read)] = None
    """The harmonic drives and their frequencies, which `mellg response` requires."""
    dispersion: Annotated[Dispersion | None, read_by(Dispersion.read)] = None
    """The path of wave vectors, which `mellg dispersion` requires."""
    barrier: Annotated[Barrier | None, read_by(Barrier.read)] = None
    """The far end of the minimum energy path, which `mellg barrier` requires."""

    # The folder that relative paths start from, in overrides too.
    _folder: Path = pydantic.PrivateAttr(default_factory=base_folder)
    # Notes on the case file as a whole, such as on its encoding.
    _file_notes: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        """Remarks on how the input was interpreted, such as converted units and ignored keys."""
        return self._note_lines()

    @property
    def electric(self) -> bool:
        """Whether there is an electric potential to solve for."""
        if not self.physics.elasticity:
            return False
        return bool(self.electrode) or any(material.piezoelectric for material in self.material)

    @property
    def presets(self) -> Presets:
        """The constants of each preset in use, by name, before the case's keys override them."""
        return {
            material.preset: material._preset_constants
            for material in self.material
            if material.preset
        }

    def changed(self, overrides: Mapping[str, Any]) -> Case:
        """Return the case that results from editing this one's input and validating it again.

        Parameters
        ----------
        overrides : mapping
            New values by dotted key, such as ``{"material.0.alpha": 0.1}``. Lists count from 0,
            missing tables are created, and None removes a key.

        Returns
        -------
        Case
            The new case. This one is unchanged.
        """
        return self._read_again(overrides, self.presets)

    def with_presets(self, kept: Presets) -> Case:
        """Return the case with the constants that its presets had in a stored run.

        Parameters
        ----------
        kept : mapping
            The stored constants of each preset, by name. Other presets stay as they are.

        Returns
        -------
        Case
            A new case, or this one if no constant differs.
        """
        presets = {name: kept.get(name, constants) for name, constants in self.presets.items()}
        if presets == self.presets:
            return self
        return self._read_again({}, presets)

    def _read_again(self, overrides: Mapping[str, Any], presets: Presets) -> Case:
        """Validate this case's input again, after the overrides and with these presets."""
        with use_base_folder(self._folder), use_stored_presets(presets):
            case = Case.read(apply_overrides(self._given, overrides))
        case._file_notes = self._file_notes
        return case

    def _tables(self) -> Iterator[tuple[str, Section]]:
        """Yield each table of the case with its dotted key, such as "time" or "material.0"."""
        for name, value in self._items():
            if isinstance(value, tuple):
                for index, table in enumerate(value):
                    yield dotted_key(name, index), table
            elif value is not None:
                yield name, value

    def _note_lines(self) -> list[str]:
        """Return the notes on the file, on each table and on the whole case, as "key: text"."""
        lines = list(self._file_notes)
        for prefix, table in self._tables():
            lines.extend(f"{dotted_key(prefix, note.key)}: {note.text}" for note in table._notes)
        return lines + super()._note_lines()

    def _path_entries(self) -> list[PathEntry]:
        """Return what the hysteresis path moves, which is nothing if the case has no path."""
        if self.hysteresis is None:
            return []
        return list(self.hysteresis.entries())

    def _check(self) -> None:
        """Check the tables against each other, and drop the input that has no effect."""
        if not self.material:
            raise InputError("material", "is empty", f"Example: {self.example}")
        consistency.check_regions(self.material)
        consistency.check_current(self.loads, self.material)

        if any(material.magnetic for material in self.material):
            self._check_with_magnet()
        else:
            self._check_without_magnet()

        if self.physics.elasticity:
            self._check_with_elasticity()
        else:
            self._drop_mechanical_input()

        if "potential" in self.output.fields and not self.electric:
            text = "the potential is zero without an electrode or a piezoelectric"
            add_note("output.fields", text)
        consistency.refuse_duplicates("probe", "name", [probe.name for probe in self.probe])
        electrode_names = [electrode.name for electrode in self.electrode]
        consistency.refuse_duplicates("electrode", "name", electrode_names)
        if self.time and self.time.tolerance:
            consistency.check_output_intervals(self.time, self.output)
        self._give_fields_their_keys()

    def _check_with_magnet(self) -> None:
        """Check what a magnet needs: an initial m, and fixed steps under a thermal field."""
        consistency.require_initial_m(self.initial)
        if self.loads.heated and self.time:
            consistency.check_thermal_run(self.time, self.material)

    def _check_without_magnet(self) -> None:
        """Refuse the tables that act on a magnet, and note the keys that have no effect."""
        if not self.physics.elasticity:
            cause = "is false and no material is magnetic, so there is nothing to solve"
            raise InputError("physics.elasticity", cause, "Give a material Ms, or set it to true.")
        for name in ("surface", "interlayer", "torque"):
            if getattr(self, name):
                raise InputError(name, "acts on a magnet, but no material has Ms")
        consistency.note_unused_magnetic_keys(self.initial, self.loads, self.physics)

    def _check_with_elasticity(self) -> None:
        """Check the elastic constants, the mechanical loads and any path that moves those loads."""
        consistency.require_elastic_constants(self.material)
        if self.physics.elasticity == "static":
            consistency.refuse_velocity_terms(self.initial, self.boundary, self.material)
        if len(self.material) > 1:
            consistency.note_stress_on_whole_surface(self.loads, self._path_entries())
        if self.physics.magnetorotation and self.physics.demag:
            text = "the stray field is that of the body at rest: shape anisotropy does not turn"
            add_note("physics.magnetorotation", text)
        for entry in self._path_entries():
            with prefix_error_keys("hysteresis", entry.key):
                table = entry.target.select_table(getattr(self, entry.target.table))
                check_entry_against_table(entry, table)

    def _drop_mechanical_input(self) -> None:
        """Remove or ignore, with a note, each key and table that acts only with elasticity."""
        if self.physics.magnetorotation:
            add_note("physics.magnetorotation", _NO_ELASTICITY)
        self._drop_keys("initial", "u", "velocity")
        self._drop_keys("loads", "gravity", "body_force", "stress")
        # A path of stress alone is kept, so that the hysteresis command can refuse it by name.
        if any(entry.key != "stress" for entry in self._path_entries()):
            self._drop_keys("hysteresis", "stress")
        for name in ("boundary", "electrode"):
            if getattr(self, name):
                add_note(name, _NO_ELASTICITY)
                self._set_derived(name, ())
        for index, material in enumerate(self.material):
            for key in ("eigenstrain", "residual_stress"):
                if getattr(material, key) is not None:
                    add_note(f"material.{index}.{key}", _NO_ELASTICITY)

    def _drop_keys(self, table_name: str, *keys: str) -> None:
        """Replace a table by a copy without these keys, noting that each needs elasticity."""
        for key in keys:
            table = getattr(self, table_name)
            if getattr(table, key) is not None:
                add_note(dotted_key(table_name, key), _NO_ELASTICITY)
                self._set_derived(table_name, table.model_copy(update={key: None}))

    def _give_fields_their_keys(self) -> None:
        """Give each field its full dotted key, so that an error during a run can name it."""
        for name in ("initial", "loads", "relax"):
            self._set_derived(name, _with_field_keys(getattr(self, name), name))
        for name in ("material", "boundary", "electrode", "torque"):
            tables = [
                _with_field_keys(table, dotted_key(name, index))
                for index, table in enumerate(getattr(self, name))
            ]
            self._set_derived(name, tuple(tables))


def faces_used_by(case: Case) -> list[str]:
    """Return the names and tags, as text, of the faces under the `on` keys of a case's tables."""
    names: list[str] = []
    for _, table in case._tables():
        names.extend(str(face) for face in getattr(table, "on", ()))
    return names


def _with_field_keys(table: Section, prefix: str) -> Section:
    """Return a copy of a table in which each field's key starts with the table's own, `prefix`.

    The table is copied because the same instance may stand elsewhere, in this case or another.
    """
    fields = {
        key: value.with_key(dotted_key(prefix, key))
        for key, value in table._items()
        if isinstance(value, PrescribedField)
    }
    return table.model_copy(update=fields)
