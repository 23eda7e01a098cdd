"""The files of one run, written by rank 0 while every rank learns of a failure."""

import platform
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from mellg import __version__
from mellg.arrays import Floats
from mellg.mesh.data import MeshData
from mellg.mesh.store import save_mesh, set_display_unit
from mellg.model.regions import material_of_cells
from mellg.output.store.folder import VTX_FILE, clear_results
from mellg.output.store.kinds import ResultKind
from mellg.output.store.series import Series
from mellg.output.store.table import TABLE_FILE, TableWriter
from mellg.output.store.vtx import export_vtx
from mellg.runtime import stops, watchdog
from mellg.runtime.files import INFO_FILE, PARTIAL, as_json, write_atomically
from mellg.runtime.parallel import collective_errors, on_root
from mellg.simulation.checkpoint import state_digest
from mellg.simulation.engine import Engine


def _versions() -> dict[str, str]:
    return {
        "mellg": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "numpy": np.__version__,
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0"),
    }


def _digest_entry(key: str) -> str:
    """Return the entry of run.json for the digest of the stored input under `key`."""
    if key.startswith("initial."):  # a case has at most one of these
        return "initial_digest"
    return f"{key.replace('.', '_')}_digest"


def recorded_digest(info: Mapping[str, Any], key: str) -> str | None:
    """Return the digest that a run.json holds of one of the run's stored inputs, if any."""
    return info.get(_digest_entry(key))


class Recorder:
    """Writes a run folder. Its methods are collective, unless they say otherwise.

    `started` is when the command began, on the monotonic clock.
    """

    def __init__(
        self, engine: Engine, folder: Path, command: str, kind: ResultKind, started: float
    ) -> None:
        self.folder = folder
        self.results: dict[str, Any] = {}  # for run.json
        self.last_row_time: float | None = None
        self.last_frame_label: float | None = None
        self._engine = engine
        self._command = command
        self._kind = kind
        self._started = started
        self._set_up_at = time.monotonic()
        self.saved_at = self._set_up_at  # when the last checkpoint was written
        self._table: TableWriter | None = None  # on rank 0
        self._frames = Series(folder, "fields")
        self._earlier_seconds = 0.0
        self._digests: dict[str, str | None] = {"initial_digest": None}
        self._owns_info_file = False  # whether run.json describes this job yet

    @stops.undisturbed()
    def on_root(self, write: Callable[[], object]) -> None:
        """Do some writing on rank 0, safe from stops, and raise its errors on every rank."""
        with collective_errors(self._engine.comm):
            if self._engine.comm.rank == 0:
                write()

    # Starting

    @stops.undisturbed()
    def begin(self, inputs: Mapping[str, Path], replacing: bool, **position: Any) -> None:
        """Start a new run, with a first checkpoint that holds `position`.

        At every moment of this, the folder is either resumable or plainly holds no results.
        """
        engine = self._engine
        if replacing:
            self.on_root(lambda: clear_results(self.folder))
        self._digests |= on_root(
            engine.comm, lambda: {_digest_entry(key): state_digest(p) for key, p in inputs.items()}
        )
        self.write_status("running")
        engine.model.domain.evaluate(self._save_mesh)
        self.checkpoint(**position)
        self._continue_after(rows=0, frames=0)

    def _save_mesh(self, data: MeshData) -> None:
        case = self._engine.case
        recipe = case.resolved().get("mesh")  # none for a mesh from DOLFINx
        save_mesh(self.folder, data, material_of_cells(data, case.material), recipe)

    @stops.undisturbed()
    def resume(self, info: Mapping[str, Any], saved: Mapping[str, Any]) -> None:
        """Continue a run, cutting its table and its frames back to its checkpoint."""
        self._earlier_seconds = info["timings"]["total"]
        self._digests |= {entry: info[entry] for entry in info if entry.endswith("_digest")}
        self._continue_after(saved["rows"], saved["frames"])
        self.write_status("running")

    def _continue_after(self, rows: int, frames: int) -> None:
        """Open the table and the frames for appending, after so many of each."""

        def reopen() -> tuple[float | None, float | None]:
            self._frames.load().require_frames(frames)  # a refusal must come before anything is cut
            self._table = TableWriter(self.folder / TABLE_FILE, rows)
            set_display_unit(self.folder, self._engine.case.output.length_unit)
            self._frames.truncate(frames)
            return self._table.last_time, next(reversed(self._frames.times), None)

        self.last_row_time, self.last_frame_label = on_root(self._engine.comm, reopen)

    # Results

    @stops.undisturbed()
    def write_row(self, values: Mapping[str, float]) -> None:
        """Append a row to table.csv."""
        with collective_errors(self._engine.comm):
            if self._table:
                self._table.append(values)
        self.last_row_time = values["t"]

    def append_to(self, series: Series, label: float, fields: Mapping[str, Floats]) -> None:
        """Append whole fields, which rank 0 holds, to a series of frames."""
        body = self._engine.model.body
        self.on_root(lambda: series.append(label, fields, body.vertex_count, body.cell_order.size))

    def write_frame(self, label: float) -> None:
        """Append the fields of the engine's state, as far as the case asks for any."""
        engine = self._engine
        names = engine.case.output.fields
        if names:
            self.append_to(self._frames, label, engine.observer.frame(engine.state, names))
        self.last_frame_label = label

    def _flush(self) -> None:
        self._frames.sync()
        if self._table:
            self._table.sync()

    @stops.undisturbed()
    def checkpoint(self, **position: Any) -> None:
        """Save the engine's state with the command's `position`, and all output up to here."""
        self.on_root(self._flush)
        rows = self._table.rows if self._table else 0
        self._engine.save(
            self.folder, {"rows": rows, "frames": len(self._frames.times), **position}
        )
        self.saved_at = time.monotonic()
        stops.times[stops.UNSAVED] = 0.0

    def export(self) -> None:
        """Bring the files that ParaView opens up to date."""

        def write() -> None:
            self._frames.sync()
            if self._engine.case.output.format == "vtx" or (self.folder / VTX_FILE).exists():
                export_vtx(self.folder)

        if self._owns_info_file:
            self.on_root(write)

    def close(self) -> None:
        """Release the files. It does not communicate."""
        watchdog.cancel_write_on_exit()
        if self._table:
            self._table.close()

    # run.json

    def write_status(self, status: str) -> None:
        """Write run.json with this status."""
        self.on_root(lambda: self._write_info(status, None))
        self._owns_info_file = True

    def write_failure(self, status: str, message: str) -> None:
        """Say why the run ended early, if that can still be written. It does not communicate."""
        if self._owns_info_file and self._engine.comm.rank == 0:
            with suppress(OSError):
                self._write_info(status, message)

    def _write_info(self, status: str, message: str | None) -> None:
        path = self.folder / INFO_FILE
        watchdog.cancel_write_on_exit()
        write_atomically(path, self._info(status, message))
        if status == "running":
            partial = path.with_name(path.name + PARTIAL)
            watchdog.write_on_exit(path, partial, self._info("stopped", watchdog.MESSAGE))

    def _info(self, status: str, message: str | None) -> bytes:
        """Return the contents of run.json."""
        engine = self._engine
        body = engine.model.body
        now = time.monotonic()
        info = {
            "command": self._command,
            "kind": self._kind.value,
            "status": status,
            "message": message,
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
            "ranks": engine.comm.size,
            "nodes": body.vertex_count,
            "cells": body.cell_order.size,
            "u_degree": body.degree,
            "timings": {
                "set_up": self._set_up_at - self._started,
                "solve": now - self._set_up_at,
                "total": now - self._started + self._earlier_seconds,
            },
            "results": self.results,
            "warnings": engine.log.warnings,
            "versions": _versions(),
            **self._digests,
            "case": engine.case.resolved(),
            "presets": engine.case.presets,
        }
        return as_json(info)
