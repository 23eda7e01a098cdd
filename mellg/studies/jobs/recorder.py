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
from mellg.mesh.store import save_mesh, show_mesh
from mellg.model.model import material_of_cells
from mellg.output.folder import VTX_FILE, clear_results
from mellg.output.series import Series
from mellg.output.table import TABLE_FILE, TableWriter
from mellg.output.vtx import export_vtx
from mellg.runtime import stops, watchdog
from mellg.runtime.files import INFO_FILE, PARTIAL, as_json, write_whole
from mellg.runtime.parallel import on_root, together
from mellg.simulation.checkpoint import state_digest
from mellg.simulation.engine import Engine
from mellg.studies.jobs.cell_size import CellSizeAdvice


def _versions() -> dict[str, str]:
    return {
        "mellg": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "numpy": np.__version__,
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0"),
    }


class Recorder:
    def __init__(self, engine: Engine, folder: Path, command: str, started: float) -> None:
        self._engine, self.folder, self._command = engine, folder, command
        self._started, self._ready = started, time.monotonic()
        self.saved_at = self._ready  # when the last checkpoint was written
        self._table: TableWriter | None = None
        self._frames = Series(folder, "fields")
        self._earlier_seconds = 0.0
        self._source: str | None = None  # the digest of what initial.from or initial.file gave
        self._ours = False  # whether run.json describes this job yet
        self.row_time: float | None = None  # of the last row and the last frame
        self.frame_time: float | None = None
        self.results: dict[str, Any] = {}  # for run.json
        self.cell_size = CellSizeAdvice(engine, in_motion=command == "run")

    @stops.undisturbed()
    def do(self, work: Callable[[], object]) -> None:
        with together(self._engine.comm):
            if self._engine.comm.rank == 0:
                work()

    @stops.undisturbed()
    def begin(self, replacing: bool, **position: Any) -> None:
        """At every moment of this, the folder is either resumable or plainly holds no results."""
        engine = self._engine
        if replacing:
            self.do(lambda: clear_results(self.folder))
        self._source = on_root(engine.comm, lambda: state_digest(engine.case.initial.source))
        self.status("running")
        recipe = engine.case.resolved().get("mesh")  # none for a mesh from DOLFINx
        materials = engine.case.material
        engine.model.domain.ask(
            lambda data: save_mesh(self.folder, data, material_of_cells(data, materials), recipe)
        )
        self.checkpoint(**position)
        self._continue_after(0, 0)

    @stops.undisturbed()
    def resume(self, info: Mapping[str, Any], saved: Mapping[str, Any]) -> None:
        """Cut the table and the frames back to the checkpoint."""
        self._earlier_seconds, self._source = info["timings"]["total"], info.get("initial_digest")
        self._continue_after(saved["rows"], saved["frames"])
        self.status("running")

    def _continue_after(self, rows: int, frames: int) -> None:
        def reopen() -> tuple[float | None, float | None]:
            self._frames.load().require(frames)  # a refusal must come before anything is cut
            self._table = TableWriter(self.folder / TABLE_FILE, rows)
            show_mesh(self.folder, self._engine.case.output.length_unit)
            self._frames.keep(frames)
            return self._table.last_time, next(reversed(self._frames.times), None)

        self.row_time, self.frame_time = on_root(self._engine.comm, reopen)

    @stops.undisturbed()
    def row(self, values: Mapping[str, float]) -> None:
        with together(self._engine.comm):
            if self._table:
                self._table.append(values)
        self.row_time = values["t"]
        self.cell_size.look()

    def append_to(self, series: Series, label: float, fields: Mapping[str, Floats]) -> None:
        body = self._engine.model.body
        self.do(lambda: series.append(label, fields, body.vertex_count, body.cell_order.size))

    def frame(self, label: float) -> None:
        engine = self._engine
        if names := engine.case.output.fields:
            self.append_to(self._frames, label, engine.observer.fields(engine.state, names))
        self.frame_time = label

    def _sync(self) -> None:
        self._frames.sync()
        if self._table:
            self._table.sync()

    @stops.undisturbed()
    def checkpoint(self, **extra: Any) -> None:
        table = self._table
        self.do(self._sync)
        counts = {"rows": table.rows if table else 0, "frames": len(self._frames.times)}
        self._engine.save(self.folder, counts | extra)
        self.saved_at, stops.times[stops.UNSAVED] = time.monotonic(), 0.0

    def export(self) -> None:
        """Bring what ParaView opens up to date."""

        def work() -> None:
            self._frames.sync()
            if self._engine.case.output.format == "vtx" or (self.folder / VTX_FILE).exists():
                export_vtx(self.folder)

        if self._ours:
            self.do(work)

    def status(self, status: str) -> None:
        self.do(lambda: self._write_info(status, None))
        self._ours = True

    def last_word(self, status: str, message: str) -> None:
        """Say why the run ended early, if that can still be written. It does not communicate."""
        if self._ours and self._engine.comm.rank == 0:
            with suppress(OSError):
                self._write_info(status, message)

    def _write_info(self, status: str, message: str | None) -> None:
        path = self.folder / INFO_FILE
        watchdog.leave_nothing()
        write_whole(path, self._info(status, message))
        if status == "running":
            partial = path.with_name(path.name + PARTIAL)
            watchdog.leave(path, partial, self._info("stopped", watchdog.MESSAGE))

    def _info(self, status: str, message: str | None) -> bytes:
        engine, now = self._engine, time.monotonic()
        body = engine.model.body
        info = {
            "command": self._command,
            "status": status,
            "message": message,
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
            "ranks": engine.comm.size,
            "nodes": body.vertex_count,
            "cells": body.cell_order.size,
            "u_degree": body.degree,
            "timings": {
                "set_up": self._ready - self._started,
                "solve": now - self._ready,
                "total": now - self._started + self._earlier_seconds,
            },
            "results": self.results,
            "warnings": engine.log.warnings,
            "versions": _versions(),
            "initial_digest": self._source,
            "case": engine.case.resolved(),
            "presets": engine.case.presets,
        }
        return as_json(info)

    def close(self) -> None:
        watchdog.leave_nothing()
        if self._table:
            self._table.close()
