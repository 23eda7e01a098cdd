"""A command at work on a run folder: what it works with, and when it must stop or save."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mellg.errors import Stopped
from mellg.runtime import interrupts, stops
from mellg.runtime.parallel import global_max
from mellg.simulation.engine import Engine
from mellg.studies.jobs.recorder import Recorder


class Poll(NamedTuple):
    """What the signals and the wall clock ask of a job. All ranks agree on it."""

    stop: bool
    save: bool


def stopped_error(where: str, folder: Path) -> Stopped:
    """Return the exception that ends a job which can be resumed."""
    return Stopped(f"stopped {where}. Continue the run in {folder} with --resume.")


class Job:
    """An engine and the recorder of its folder.

    `saved` is what the checkpoint from which the job starts holds beside the states, and
    `deadline` is a time on the monotonic clock.
    """

    def __init__(
        self, engine: Engine, recorder: Recorder, saved: Mapping[str, Any], deadline: float
    ) -> None:
        self.engine = engine
        self.recorder = recorder
        self.saved = saved
        self.log = engine.log
        self._deadline = deadline
        self._last_poll = time.monotonic()
        self._last_save_request = self._last_poll

    def poll(self) -> Poll:
        """Find out whether to stop, and whether a checkpoint is due. Call it between two steps."""
        now = time.monotonic()
        next_poll_would_be_late = now + (now - self._last_poll) > self._deadline
        save_is_due = now - self._last_save_request > self.engine.case.output.checkpoint_walltime
        stops.times[stops.UNSAVED] = now - self.recorder.saved_at
        wants_to_stop = next_poll_would_be_late or interrupts.signalled()
        stop, save = global_max(self.engine.comm, [wants_to_stop, save_is_due]).tolist()
        self._last_poll = now
        if save:
            self._last_save_request = now
        if stop:
            stops.begin_stopping()
        return Poll(bool(stop), bool(save))

    def stop_if_asked(self, where: str) -> None:
        """Poll, and end the job if it must stop. For work that has nothing to save yet."""
        stop, _ = self.poll()
        if stop:
            raise self.stopped(where)

    def stopped(self, where: str) -> Stopped:
        """Return the exception that says where this job has stopped."""
        return stopped_error(where, self.recorder.folder)
