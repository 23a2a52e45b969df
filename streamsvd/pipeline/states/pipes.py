"""Count each row of a pipe once, though it cannot be read again.

Each run's rows are a *piece*, known by its opening and checked as it goes by. A new piece carries
on from the last, under the next row numbers, and a replay passes through the pieces in turn.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.pipeline.passes import RowRange
from streamsvd.pipeline.states.fingerprints import (
    CLOSING_ROWS,
    OPENING_VALUES,
    Fingerprint,
    Opening,
    landmarks_of,
    row_hashes,
    shares_most,
)
from streamsvd.pipeline.states.inputs import (
    LEAST_OVERLAP,
    RECENT_INPUTS,
    Input,
    changed_rows,
    free_base,
)
from streamsvd.runtime.files.pipe import raising, until_fault

log = logging.getLogger(__name__)

# A slow pipe is known by the rows that it gives in this time.
OPENING_SECONDS = 1.0
# An opening with this many distinct rows cannot resemble another by chance.
UNMISTAKABLE_ROWS = 32

Blocks = Iterator[Block]


class _Lookahead:
    """A pipe's blocks, which can be put back. A fault is raised once those before it are taken."""

    def __init__(self, blocks: Blocks) -> None:
        self._faults: list[Exception] = []
        self._fresh = until_fault(blocks, self._faults)
        self._returned = deque[Block]()

    def __iter__(self) -> "_Lookahead":
        return self

    def __next__(self) -> Block:
        if self._returned:
            return self._returned.popleft()
        return next(self._fresh)

    def put_back(self, blocks: list[Block]) -> None:
        self._returned.extendleft(reversed(blocks))

    def to_the_end(self) -> Blocks:
        return chain(self, raising(self._faults))


@dataclass(frozen=True)
class UncountedInPipe(RowRange):
    """While it decides, it yields empty blocks, so that the pass can save and show progress."""

    inputs: list[Input] = field(default_factory=list)

    def blocks(self) -> Blocks:
        pipe, earlier, passed = _Lookahead(self.source.blocks()), None, 0
        while True:
            opening, first = yield from self._opening(pipe)
            if first is None:
                yield from pipe.to_the_end()
                return
            if earlier is None:
                self._drop_truncated_line(first)

            known, number = self._replayed(opening.marks, earlier), int(first.numbers[0])
            if known is None:
                known = yield from self._begin(opening, earlier, 0 if earlier else number)
                blocks = self._warning_of_overlap(pipe.to_the_end(), known)
                yield from self._counted(known, known.first_row - number, blocks, Opening())
                return

            shift, opening = known.first_row - number, Opening()
            if not (yield from self._pass_over(known, shift, pipe, opening)):
                yield from map(_nothing, pipe.to_the_end())
                log.warning("Warning: %s ended among rows that the state has.", self.source.name)
                return
            passed += known.counted.rows
            is_last = self._last_of(known) is known
            if earlier is None or is_last:
                total = f"{passed:,} rows{' in all' * (earlier is not None)}"
                log.info("%s: passed over %s that the state has.", self.source.name, total)
            if is_last:
                blocks = self._warning_of_overlap(pipe.to_the_end(), known)
                yield from self._counted(known, shift, blocks, opening)
                return
            earlier = known

    def _opening(self, pipe: _Lookahead) -> Generator[Block, None, tuple[Opening, Block | None]]:
        """Look ahead at the opening of the rows to come, and at the first block that has any."""
        taken: list[Block] = []
        opening, values, deadline = Opening(), 0, math.inf
        for block in pipe:
            taken += [block] if len(block.numbers) or block.skipped else []
            opening.extend(block.part(0, 0) if block.unfinished else block)
            values += block.rows.size + len(block.numbers)
            if opening.marks:
                deadline = min(deadline, time.monotonic() + OPENING_SECONDS)
            is_late = time.monotonic() > deadline and not any(
                known.opening_length > len(opening.marks) and known.opens_like(opening.marks)
                for known in self.inputs
            )
            if opening.full or is_late or values > OPENING_VALUES:
                break
            yield _nothing(block)
        pipe.put_back(taken)
        return opening, next((block for block in taken if len(block.numbers)), None)

    def _drop_truncated_line(self, first: Block) -> None:
        """A line that the last pipe left without an ending gives way to the same line, resent."""
        last = next((known for known in reversed(self.inputs) if known.path is None), None)
        if last and last.unfinished and last.unfinished.is_resent_in(first):
            last.unfinished = None

    def _replayed(self, opening: str, earlier: Input | None) -> Input | None:
        """After one piece of a chain, only the next can follow."""
        if earlier:
            later = self.inputs[self.inputs.index(earlier) + 1 :]
            rivals = [next(known for known in later if known.base == earlier.base)]
            if not rivals[0].counted.rows:  # It had only a line with no ending.
                return rivals[0]
        else:
            rivals = self._possible_starts()
        if alike := [known for known in rivals if known.opens_like(opening)]:
            return max(alike, key=lambda known: min(known.opening_length, len(opening)))
        ours = landmarks_of(opening)
        for known in rivals:
            theirs = landmarks_of(known.opening)
            telling = min(len(ours), len(theirs)) >= max(UNMISTAKABLE_ROWS, len(opening) / 9)
            if telling and shares_most(ours, theirs):
                raise changed_rows(self.source.name, known)
        return None

    def _possible_starts(self) -> list[Input]:
        """Return all inputs but the short pieces inside a chain, which new rows may resemble."""
        counted = [known for known in self.inputs if known.counted.rows]
        firsts = {known.base: known for known in reversed(counted)}
        ends = {*firsts.values(), *{known.base: known for known in counted}.values()}
        return [known for known in counted if known in ends or known.is_distinctive]

    def _begin(
        self, opening: Opening, after: Input | None, skipped: int
    ) -> Generator[Block, None, Input]:
        """Record a new piece, whose first row comes after so many skipped ones."""
        after = after or next((it for it in reversed(self.inputs) if it.path is None), None)
        known = Input(self.source.name, None, opening.marks, free_base(opening.base, self.inputs))
        if after is not None:
            last = self._last_of(after)
            yield from self._finish_line(last)
            known.name, known.base = last.name, last.base
            known.first_row = known.counted.stop_row = last.counted.stop_row
        known.first_row += skipped
        self.inputs.append(known)
        return known

    def _finish_line(self, last: Input) -> Blocks:
        """Settle a line with no ending, now that other rows follow it."""
        if last.unfinished is None:
            return
        line = f"{last.name}: row {last.unfinished.number:,} (from 0) had no line ending"
        if last.unfinished.is_truncated:
            log.warning("Warning: %s, stopped inside a number, and is now left out.", line)
            last.counted.stop_row, last.unfinished = last.unfinished.number + 1, None
        else:
            log.warning(
                "Warning: %s, and now counts as it stood. If it was cut short, start another "
                "state file.",
                line,
            )
            block = last.unfinished.block(last.base, self.source.width, self.source.sparse)
            if not last.counted.rows:
                last.set_opening(Opening.of(block).marks)
            yield block._replace(rows=block.as_read, as_read=None)

    def _pass_over(
        self, known: Input, shift: int, pipe: _Lookahead, opening: Opening
    ) -> Generator[Block, None, bool]:
        """Check that the next rows are those of `known`. Returns whether they all came."""
        found = Fingerprint()
        while found.rows < known.counted.rows:
            if (block := next(pipe, None)) is None or block.unfinished:
                if not found.may_begin(known.counted):
                    raise changed_rows(self.source.name, known)
                return False
            wanted = known.counted.rows - found.rows
            some = block.part(0, wanted)
            found.add(some._replace(numbers=some.numbers + shift))
            opening.extend(some)
            pipe.put_back([block.part(wanted)] if len(block.numbers) > wanted else [])
            yield _nothing(block)
        if not found.same_as(known.counted):
            raise changed_rows(self.source.name, known)
        return True

    def _counted(self, known: Input, shift: int, blocks: Blocks, opening: Opening) -> Blocks:
        """Yield the last piece's new rows under their numbers, and keep its record up to date."""
        for block in blocks:
            if not (block.unfinished or opening.full):  # A slow pipe's opening is short at first.
                opening.extend(block)
                if len(opening.marks) > known.opening_length:
                    known.set_opening(opening.marks)
            yield block._replace(numbers=block.numbers + shift, base=known.base)
            if block.stop and not block.unfinished:  # Skipped rows keep their numbers.
                known.counted.stop_row = max(known.counted.stop_row, block.stop + shift)

    def _warning_of_overlap(self, blocks: Blocks, own: Input) -> Blocks:
        """New rows that run into the last rows of an earlier input began inside it."""
        others = [known.counted for known in self.inputs[-RECENT_INPUTS:] if known is not own]
        endings = [counted.closing for counted in others if counted.closing]
        latest: list[int] = []
        for block in blocks:
            if endings and len(block.numbers):
                hashes = np.append(np.array(latest, np.uint64), row_hashes(block))
                if any(_runs_into(hashes, len(latest), ending) for ending in endings):
                    endings = []
                    log.warning(
                        "Warning: %s repeats the last rows that the state had counted, so the rows "
                        "that they share are counted twice. Start another state file. To resume, "
                        "send the whole stream, or only the rows after those that `streamsvd info` "
                        "reports.",
                        self.source.name,
                    )
                latest = hashes[-CLOSING_ROWS:].tolist()
            yield block

    def _last_of(self, piece: Input) -> Input:
        return next(known for known in reversed(self.inputs) if known.base == piece.base)


def _nothing(block: Block) -> Block:
    """Return a block with no rows, which does not report the skipped ones a second time."""
    return block.part(0, 0)._replace(skipped=0, unfinished=False)


def _runs_into(hashes: np.ndarray, first: int, ending: list[int]) -> bool:
    """Whether the ending, or all of it that there is room for, stops at a place from `first` on."""
    for stop in np.flatnonzero(hashes[first:] == np.uint64(ending[-1]))[:CLOSING_ROWS] + first + 1:
        run = hashes[max(0, stop - len(ending)) : stop].tolist()
        if run == ending[-len(run) :] and len(set(run)) >= max(LEAST_OVERLAP, 0.75 * len(run)):
            return True
    return False
