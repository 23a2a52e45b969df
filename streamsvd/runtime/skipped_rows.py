"""Count the rows that a run leaves out, report its bad records, and stop if the format changes."""

import logging
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from streamsvd.runtime.bad_records import BadRecord, BlockTally, FormatWatch
from streamsvd.runtime.rejects import RejectsFile, RejectsMark

log = logging.getLogger(__name__)

# This many bad records are shown as warnings. Later ones are only counted.
MAX_SHOWN = 5

Step = TypeVar("Step")


class SkippedRows:
    """The rows that a run has left out. Every pass goes through `watch`.

    Each pass meets the same bad records, so one is shown and kept only by the first to reach it.
    With `is_quiet`, none is shown.
    """

    def __init__(self, rejects_path: Path | None = None, is_quiet: bool = False) -> None:
        self._is_quiet = is_quiet
        self.rejects = None if rejects_path is None else RejectsFile(rejects_path)
        self.bad = 0  # the number of bad records
        self.missing = 0  # the number of rows that `--skip-missing` left out, in the latest pass

    @property
    def total(self) -> int:
        return self.missing + self.bad

    def resume(self, state_path: Path, mark: RejectsMark | None) -> None:
        """Prepare to add to a state, whose last checkpoint stored `mark`."""
        if self.rejects is not None:
            self.rejects.resume(state_path, mark)
        elif mark is not None:
            log.warning(
                "Warning: earlier bad records are in %s, and this run's are only counted. To keep "
                "them too, give --rejects again.",
                mark.path,
            )

    def watch(
        self, steps: Iterable[Step], tallies_of: Callable[[Step], Iterable[BlockTally]]
    ) -> Iterator[Step]:
        """Yield the steps of one whole pass, and count the blocks of each.

        If the format has changed, `FormatChanged` is raised once the caller has had that step.
        """
        self.missing = 0
        bad_in_pass = 0
        format_watch = FormatWatch()
        for step in steps:
            for tally in tallies_of(step):
                format_watch.add(tally)
                self.missing += tally.skipped - len(tally.bad_records)
                already_reported = self.bad - bad_in_pass
                self._report(tally.bad_records[already_reported:])
                bad_in_pass += len(tally.bad_records)
            yield step
            format_watch.check()
        format_watch.check_at_end()

    def commit(self) -> RejectsMark | None:
        """Put every bad record so far on the disk, if they are kept. Raise `OSError` otherwise."""
        return None if self.rejects is None else self.rejects.commit()

    def _report(self, new_records: tuple[BadRecord, ...]) -> None:
        if not self._is_quiet:
            self._show(new_records)
        self.bad += len(new_records)
        if self.rejects is not None and new_records:
            self.rejects.add(new_records)

    def _show(self, new_records: tuple[BadRecord, ...]) -> None:
        for count, record in enumerate(new_records[: MAX_SHOWN + 1], self.bad + 1):
            if count <= MAX_SHOWN:
                log.warning("Skipped a bad record: %s.", record.error.statement)
            elif count == MAX_SHOWN + 1 and self.rejects is None:
                log.warning("Later bad records are only counted. --rejects FILE keeps them all.")
            elif count == MAX_SHOWN + 1 and self.rejects is not None:
                log.warning("Later bad records are listed only in %s.", self.rejects.path)
