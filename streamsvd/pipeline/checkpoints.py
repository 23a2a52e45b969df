"""Run a single pass, and at each checkpoint save the state and rewrite the outputs."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from streamsvd.decomposition.model import Model
from streamsvd.pipeline.run_context import RunContext
from streamsvd.pipeline.states.inputs import RowCounts
from streamsvd.pipeline.states.state import State
from streamsvd.runtime.bad_records import FormatChanged
from streamsvd.runtime.errors import InputError, TooFewRows
from streamsvd.runtime.files.pipe import StopRequested

log = logging.getLogger(__name__)

DEFAULT_INTERVAL = 10.0  # seconds between checkpoints


def run_single_pass(
    context: RunContext,
    state: State,
    write_output: Callable[[State], object],
    model_of: Callable[[State], Model],
) -> None:
    """Add the rows that `state` has not counted, with checkpoints on the way, and then save it.

    `write_output` is called at each checkpoint. The final output is left to the caller. A failed
    checkpoint is only logged, but a failed final save raises. `model_of` gives the output's model.
    """
    reader = context.new_reader(state.weighting, state.records)
    if context.state_path:
        context.monitor.follow(state, model_of)
        context.skipped.resume(context.state_path, state.rejects_mark)
    checkpoints = Checkpoints(context, state, write_output)
    try:
        for step in reader.fill_stepwise(state, state.empty_factory()):
            for tally in step:
                state.skip(tally)
            checkpoints.write_if_due()
    except StopRequested:
        pass
    except FormatChanged:
        checkpoints.write()
        if context.state_path and checkpoints.are_up_to_date:
            next_row = RowCounts.of(state.records).next_row
            log.info("Saved %s, whose next row is %d.", context.state_path, next_row)
        raise
    except InputError:
        # Save the rows before the invalid one: a pipe cannot resend them, and a cluster is costly.
        if checkpoints.are_requested and (context.is_piped or context.workers.remote):
            checkpoints.write()
        raise
    context.monitor.record_signs(model_of)
    checkpoints.save_final_state()


class Checkpoints:
    """Saves a state and rewrites the outputs at regular intervals during a pass.

    A write that fails, as on a full disk, gets one warning and is retried at each interval.
    """

    def __init__(
        self, context: RunContext, state: State, write_output: Callable[[State], object]
    ) -> None:
        self.are_requested = (
            context.state_path is not None
            or context.interval is not None
            or context.monitor.has_log
        )
        self._state = state
        self._state_path = context.state_path
        self._skipped = context.skipped
        self._output_writer = write_output
        self._is_piped = context.is_piped
        self._interval = DEFAULT_INTERVAL if context.interval is None else context.interval
        self._next_due = time.monotonic() + self._interval
        self._written_position = state.position  # at the last checkpoint
        self._previous_position = state.position  # at the last call of `write_if_due`
        self._failures: dict[str, str] = {}  # the cause, for each write that is currently failing

    @property
    def are_up_to_date(self) -> bool:
        return self._state.position == self._written_position and not self._failures

    def write_if_due(self) -> None:
        """Write a checkpoint if the interval has passed.

        Without `--state`, `--interval` or `--log`, one is written only while a pipe is idle.
        """
        position = self._state.position
        is_idle = self._is_piped and position == self._previous_position
        self._previous_position = position
        if time.monotonic() >= self._next_due and (self.are_requested or is_idle):
            self.write()

    def write(self) -> None:
        """Save the state and rewrite the outputs, unless both are up to date."""
        if self.are_up_to_date:
            return
        if not self._state_path:
            self._try_writing("the rejects file", self._skipped.commit)
        self._try_writing("the state", self._save_state)
        self._try_writing("the output", self._write_output)
        self._written_position = self._state.position
        self._next_due = time.monotonic() + self._interval

    def save_final_state(self) -> None:
        """Save the state. If that fails, write the outputs before raising, to keep the result."""
        try:
            self._save_state()
        except (InputError, OSError):
            self._try_writing("the output", self._write_output)
            raise

    def _save_state(self) -> None:
        if self._state_path:
            # The bad records go to the disk first, so that a state never counts one that is lost.
            self._state.rejects_mark = self._skipped.commit() or self._state.rejects_mark
            self._state.save(self._state_path)

    def _write_output(self) -> None:
        with suppress(TooFewRows):
            self._output_writer(self._state)

    def _try_writing(self, target: str, write: Callable[[], object]) -> None:
        """Call `write`. Log when it fails for a new reason, and when it recovers."""
        try:
            write()
        except (InputError, OSError) as error:
            cause = str(error)
            if isinstance(error, OSError) and error.filename:
                cause = f"{error.filename}: {error.strerror}."
            if self._failures.get(target) != cause:
                log.warning(
                    "Warning: %s could not be written, and will be tried again. %s", target, cause
                )
            self._failures[target] = cause
        else:
            if self._failures.pop(target, None):
                log.info("%s is up to date again.", target.capitalize())
