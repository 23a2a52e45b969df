"""Fit inputs from start to finish, with checkpoints, and merge fits that were made apart."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Event
from typing import Any

from threadpoolctl import threadpool_limits

from streamsvd.errors import InputError, SettingError
from streamsvd.files.pipe import Stopped
from streamsvd.files.writing import locked
from streamsvd.matrices.source import Source
from streamsvd.passes.feeding import Feeder
from streamsvd.passes.fit import Fit, FitSettings
from streamsvd.passes.outputs import Answer, check_destination, write_answer
from streamsvd.workers import Progress, Workers, silent


@dataclass(frozen=True)
class Job:
    settings: FitSettings
    outputs: Sequence[Path]
    state: Path | None = None
    interval: float = 10.0  # seconds between checkpoints
    measure: bool = False
    refine: bool = False
    stop: Event = field(default_factory=Event)  # once set, the job ends with the rows so far

    def check_destinations(self, inputs: Sequence[Path]) -> None:
        """Call this first: a pipe's rows cannot be read again after a late refusal."""
        taken = [path.resolve() for path in (*inputs, *filter(None, [self.state]))]
        for path in self.outputs:
            if path.resolve() in taken:
                raise SettingError(
                    f"--out {path} is also an input or the state. Choose another name."
                )
            check_destination(path)

    def fit(
        self, sources: Sequence[Source], workers: Workers, progress: Progress = silent
    ) -> Answer:
        self._check(sources)
        with self._lock():
            fit = Fit.start(self.settings, sources, self.state)
            feeder = Feeder(fit, workers)
            # Narrow blocks gain nothing from BLAS's threads, which would spin beside the parser's.
            with threadpool_limits(None if fit.sparse else 1):
                self._feed(fit, feeder, sources, progress)
            feeder.label()
            answer = self._answer(fit)
            answer.facts["rows_skipped"] = feeder.rows_skipped
            if (self.measure or self.refine) and not self.stop.is_set():
                answer = self._measured(answer, fit, sources, progress)
            return self._written(answer)

    def merge(self, states: Sequence[Path]) -> Answer:
        if self.state and self.state.exists() and not any(map(self.state.samefile, states)):
            raise InputError(
                f"{self.state} exists, and its rows would be lost. List it among the states to "
                "merge, or choose another name."
            )
        with self._lock():
            fit = Fit.load(states[0])
            self.settings.check(
                fit.sparse, fit.stream.d, bool(getattr(fit.stream, "affine", False))
            )
            for path in states[1:]:
                fit.merge(Fit.load(path), str(path))
            return self._written(self._answer(fit))

    def _feed(
        self, fit: Fit, feeder: Feeder, sources: Sequence[Source], progress: Progress
    ) -> None:
        counts = [source.count for source in sources]
        total = None if None in counts else sum(filter(None, counts))
        saved, due = fit.stream.rows_seen, time.monotonic() + self.interval
        try:
            for _ in feeder.feed(sources):
                progress(feeder.rows_read, total, "rows")
                if self.stop.is_set() and not any(source.piped for source in sources):
                    break
                if self.state and time.monotonic() >= due and fit.stream.rows_seen > saved:
                    self._checkpoint(fit, feeder)
                    saved, due = fit.stream.rows_seen, time.monotonic() + self.interval
        except Stopped:
            pass
        except InputError:  # A pipe's rows before the fault cannot be read again.
            if self.state and sources[0].piped and fit.stream.rows_seen > saved:
                self._checkpoint(fit, feeder)
            raise

    def _check(self, sources: Sequence[Source]) -> None:
        if (self.measure or self.refine) and not sources[0].sparse:
            raise SettingError(
                "--measure and --refine are for sparse input. A dense coreset's distortion is "
                "always measured, so drop the option."
            )
        if len(sources) > 1 and any(source.piped for source in sources) and self.state:
            raise SettingError("With --state, give a pipe by itself. Add the files in another run.")

    def _lock(self) -> AbstractContextManager[None]:
        if self.state is None:
            return nullcontext()
        return locked(self.state.with_name(f".{self.state.name}.lock"), self.state)

    def _checkpoint(self, fit: Fit, feeder: Feeder) -> None:
        feeder.label()
        try:
            answer = self._answer(fit)
        except InputError:  # Too few rows for an answer so far. The state is saved all the same.
            return
        self._written(answer)

    def _answer(self, fit: Fit) -> Answer:
        if self.state:
            fit.save(self.state)
        return Answer.of(fit, self.settings)

    def _written(self, answer: Answer) -> Answer:
        for path in self.outputs:
            write_answer(answer, path)
        return answer

    def _measured(
        self, answer: Answer, fit: Fit, sources: Sequence[Source], progress: Progress
    ) -> Answer:
        from streamsvd.coresets.checking import measure

        if (total := sum(source.count or 0 for source in sources)) != fit.stream.rows_seen:
            raise InputError(
                f"The state has {fit.stream.rows_seen:,} rows, and the inputs have {total:,}. To "
                "measure the error, give every input that the state has counted."
            )

        def blocks() -> Iterator[Any]:
            done = 0
            for source in sources:
                for block in source.blocks():
                    if self.stop.is_set():
                        raise Stopped
                    yield fit.weighting.apply(block.rows, source.name)
                    progress(done := done + len(block.numbers), total, "rows, measuring")

        with suppress(Stopped):
            found = measure(blocks, answer.vectors)
            answer.facts.update(error=found.error, passes=found.passes, settled=found.settled)
            if self.refine:
                answer.facts["refined_error"] = found.refined_error
                answer = replace(answer, values=found.refined_values, vectors=found.refined_vectors)
        return answer
