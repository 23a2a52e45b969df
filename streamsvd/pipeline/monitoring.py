"""Relate each output of a run to the one before it: `--steady-signs`, and the lines of `--log`."""

import json
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from streamsvd.decomposition.model import Model
from streamsvd.decomposition.signs import SignReference, agreeing_signs
from streamsvd.pipeline.states.inputs import RowCounts
from streamsvd.pipeline.states.state import State
from streamsvd.runtime.errors import InputError, TooFewRows
from streamsvd.runtime.files.appending import AppendedFile, json_line
from streamsvd.runtime.files.archive import FileFormat
from streamsvd.runtime.skipped_rows import SkippedRows

LOG_FORMAT = FileFormat("log", 1)


class Monitor:
    """Every model that a run writes, at a checkpoint or at its end, goes through `publish`.

    `outputs` are the files that it is written to. What they hold at the start is the last output of
    the run before, so the signs and the drift carry on across a restart.
    """

    def __init__(
        self,
        skipped: SkippedRows | None = None,
        outputs: Sequence[Path] = (),
        log_path: Path | None = None,
        steady_signs: bool = False,
    ) -> None:
        self._skipped = skipped or SkippedRows()
        self._outputs = outputs
        self._log = None if log_path is None else AppendedFile(log_path, "time", "rows_seen")
        self._steady_signs = steady_signs
        self._state: State | None = None
        self._last_output = self._earlier_output if steady_signs else None
        self._last_logged: Model | None = None
        self._last_counts: tuple[int, RowCounts] | None = None  # of this run's last line
        if self._log and self._earlier_output and self._ends_log(self._earlier_output.rows_seen):
            self._last_logged = self._earlier_output

    @property
    def has_log(self) -> bool:
        return self._log is not None

    def follow(self, state: State, model_of: Callable[[State], Model]) -> None:
        """Take up a state that will be saved, before it gets this run's rows."""
        self._state = state
        if state.signs is not None:
            self._steady_signs = True
            output = self._earlier_output
            is_current = output is not None and output.rows_seen >= state.signs.rows_seen
            self._last_output = output if is_current else None
        if self._last_logged is None and self._ends_log(state.rows_seen):
            with suppress(TooFewRows):
                self._last_logged = model_of(state)

    def record_signs(self, model_of: Callable[[State], Model]) -> None:
        """Store the final model's signs in the state, which is saved before that is written."""
        if self._state is not None and self._steady_signs:
            with suppress(TooFewRows):
                self._remember(self._with_steady_signs(model_of(self._state)))

    def publish(self, model: Model, write: Callable[[Model], object]) -> Model:
        """Call `write` on the model, with steady signs if wanted, log it, and return it."""
        if self._steady_signs:
            model = self._with_steady_signs(model)
        try:
            write(model)
            if self._steady_signs:
                self._remember(model)
        finally:  # The log shows the stream's progress even while the output cannot be written.
            self._append_line(model)
        return model

    @cached_property
    def _earlier_output(self) -> Model | None:
        """The model that an output held before this run, if any did."""
        for path in self._outputs:
            with suppress(InputError, OSError):
                return Model.load(path)
        return None

    def _ends_log(self, rows_seen: int) -> bool:
        """Return whether the log's last line is for this many rows."""
        if self._log is None:
            return False
        with suppress(ValueError, KeyError, TypeError):
            return bool(json.loads(self._log.line_before(self._log.size))["rows_seen"] == rows_seen)
        return False

    def _with_steady_signs(self, model: Model) -> Model:
        reference = None if self._last_output is None else _in_columns_of(model, self._last_output)
        if reference is None and self._state is not None and self._state.signs is not None:
            reference = self._state.signs.to_vectors(model.vectors.shape[1])
        if reference is None:
            return model
        signs = agreeing_signs(model.vectors, reference)
        return replace(model, vectors=signs[:, None] * model.vectors)

    def _remember(self, model: Model) -> None:
        self._last_output = model
        if self._state is not None:
            self._state.signs = SignReference.of(model.vectors, model.rows_seen)

    def _append_line(self, model: Model) -> None:
        """Append the model's line, unless this run's last line is for the very same rows."""
        if self._log is None:
            return
        counts = self._counts(model)
        previous = self._last_logged
        is_repeat = previous is not None and np.array_equal(previous.values, model.values)
        if is_repeat and self._last_counts == (model.rows_seen, counts):
            return
        entry = {
            "time": datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "rows_seen": model.rows_seen,
            "rows_skipped": counts.skipped,
            "singular_values": model.values.tolist(),
            "likely_error": _finite_or_none(model.likely_error),
            "drift": None if previous is None else drift(model, previous),
            "bad_records": counts.bad,
            "next_row": None if self._state is None else counts.next_row,
            "weight": float(model.weight),
            "variance_explained": _finite_or_none(model.shares.sum()),
            "name": model.notes.get("name"),
            "synthetic": model.notes.get("synthetic", False),
        }
        self._log.append(json_line(entry | LOG_FORMAT.header_fields()))
        self._last_logged = model
        self._last_counts = (model.rows_seen, counts)

    def _counts(self, model: Model) -> RowCounts:
        """Return the counts of all the state's runs, or of this run if there is no state."""
        if self._state is not None:
            return RowCounts.of(self._state.records)
        skipped = self._skipped.total
        return RowCounts(model.rows_seen + skipped, skipped, self._skipped.bad)


def drift(model: Model, previous: Model) -> float | None:
    """Return the share of a model's variance that lies outside the span of `previous`'s vectors.

    That is Σ σᵢ² (1 − ‖W vᵢ‖²) / Σ σᵢ², over the model's values σᵢ and vectors vᵢ, where W has the
    previous vectors as rows. It is None if the model has no variance, or has other columns.
    """
    old_vectors = _in_columns_of(model, previous)
    if old_vectors is None or not model.values.any():
        return None
    cosines = model.vectors.astype(np.float64, copy=False) @ old_vectors.T
    outside = np.clip(1 - np.square(cosines).sum(axis=1), 0, 1)
    return float(np.average(outside, weights=np.square(model.values / model.values[0])))


def _in_columns_of(model: Model, other: Model) -> np.ndarray | None:
    """Return `other`'s vectors over the model's columns, or None if the two are unrelated.

    A vocabulary may change between runs, and svmlight rows may widen. A new column gets zeros.
    """
    width, other_width = model.vectors.shape[1], other.vectors.shape[1]
    if model.columns and other.columns and model.columns != other.columns:
        index_of = {name: index for index, name in enumerate(other.columns)}
        indices = np.array([index_of.get(name, -1) for name in model.columns])
        return other.vectors[:, indices] * (indices >= 0) if (indices >= 0).any() else None
    if other_width < width and "first_index" in model.notes:
        return np.pad(other.vectors, [(0, 0), (0, width - other_width)])
    return other.vectors if other_width == width else None


def _finite_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
