"""Make a single pass into a state, and save it and rewrite the outputs as the pass goes."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from streamsvd.pipeline.job import Job
from streamsvd.pipeline.states.state import State
from streamsvd.runtime.errors import InputError, TooFewRows
from streamsvd.runtime.files.pipe import Stopped

log = logging.getLogger(__name__)

DEFAULT_INTERVAL = 10.0  # seconds


def fill(job: Job, state: State, publish: Callable[[State], object]) -> None:
    """Read the rows that the state lacks. Of the saves, only the last must succeed."""
    reader = job.reader(state.weighting, state.inputs)
    checkpoints = Checkpoints(job, state, publish)
    try:
        for _ in reader.fill(state, state.emptied()):
            checkpoints.make_if_due()
    except Stopped:
        pass
    except InputError:  # A pipe's rows cannot be read again, and a cluster's work is dear.
        if checkpoints.are_asked_for and (job.is_piped or job.workers.remote):
            checkpoints.make()
        raise
    job.skipped = reader.skipped
    checkpoints.save_last()


class Checkpoints:
    """A write that fails, as on a full disk, is warned of once and tried again at each interval."""

    def __init__(self, job: Job, state: State, publish: Callable[[State], object]) -> None:
        self.are_asked_for = job.state_path is not None or job.interval is not None
        self._state, self._path, self._publish = state, job.state_path, publish
        self._interval = DEFAULT_INTERVAL if job.interval is None else job.interval
        self._due = time.monotonic() + self._interval
        self._written = self._latest = state.position
        self._failures: dict[str, str] = {}  # what is failing, and why
        self._is_piped = job.is_piped

    def make_if_due(self) -> None:
        """Unless checkpoints were asked for, only a pipe that has paused gets one."""
        position = self._state.position
        is_paused, self._latest = self._is_piped and position == self._latest, position
        if time.monotonic() >= self._due and (self.are_asked_for or is_paused):
            self.make()

    def make(self) -> None:
        if self._state.position == self._written and not self._failures:
            return
        self._attempt("the state", self._save)
        self._attempt("the output", self._write_output)
        self._written, self._due = self._state.position, time.monotonic() + self._interval

    def save_last(self) -> None:
        """If this fails the outputs are still written, since they are all that is left."""
        try:
            self._save()
        except (InputError, OSError):
            self._attempt("the output", self._write_output)
            raise

    def _save(self) -> None:
        if self._path:
            self._state.save(self._path)

    def _write_output(self) -> None:
        with suppress(TooFewRows):
            self._publish(self._state)

    def _attempt(self, what: str, write: Callable[[], None]) -> None:
        try:
            write()
        except (InputError, OSError) as error:
            cause = str(error)
            if isinstance(error, OSError) and error.filename:
                cause = f"{error.filename}: {error.strerror}."
            if self._failures.get(what) != cause:
                log.warning(
                    "Warning: %s could not be written, and will be tried again. %s", what, cause
                )
            self._failures[what] = cause
        else:
            if self._failures.pop(what, None):
                log.info("%s is up to date again.", what.capitalize())
