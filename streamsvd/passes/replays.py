"""The uncounted rows of a pipe, which can be read only once and is known by its opening alone.

A pipe that opens like an earlier input is a replay of it, and must hold the same rows. Any other
carries on from the last pipe, under the next row numbers.
"""

import itertools
import logging
import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

from streamsvd.errors import InputError
from streamsvd.files.pipe import Stopped
from streamsvd.passes.fingerprints import (
    Fingerprint,
    Opening,
    landmarks_of,
    open_alike,
    shares_most,
)
from streamsvd.passes.inputs import Input, changed_rows, free_base
from streamsvd.passes.placing import OPENING_VALUES
from streamsvd.passes.reader import Stretch
from streamsvd.summary import Block

log = logging.getLogger(__name__)

# A slow pipe is known by the rows that it gives in this time.
OPENING_SECONDS = 1.0
# An opening with this many distinct rows cannot resemble another by chance.
TELLING_ROWS = 32

Blocks = Iterator[Block]


@dataclass(frozen=True)
class Replay(Stretch):
    """While it decides, it yields empty blocks, so that the pass can save and show progress."""

    inputs: list[Input] = field(default_factory=list)

    def blocks(self) -> Blocks:
        blocks, earlier = self.source.blocks(), None
        while True:
            opening, first, blocks = yield from self._opening(blocks)
            if first is None:
                yield from blocks
                return
            known = self._replayed(opening.marks, earlier)
            if known is None:
                known = yield from self._begin(opening, earlier)
                known.first_row = known.first_row or first
            blocks = _renumbered(blocks, known.first_row - first, known.base)
            blocks = self._widening(known, blocks)
            blocks = yield from self._pass_over(known, blocks)
            if self._is_last(known):
                yield from blocks
                return
            earlier = known

    def _opening(
        self, blocks: Blocks
    ) -> Generator[Block, None, tuple[Opening, int | None, Blocks]]:
        """The opening of the rows to come, the number of the first, and all those rows again."""
        taken: list[Block] = []
        opening, values, deadline = Opening(), 0, math.inf
        try:
            for block in blocks:
                taken += [block] if len(block.numbers) or block.skipped else []
                opening.extend(block.part(0, 0) if block.unfinished else block)
                values += block.rows.size + len(block.numbers)
                if opening.marks:
                    deadline = min(deadline, time.monotonic() + OPENING_SECONDS)
                longer = (it.opening for it in self.inputs if len(it.opening) > len(opening.marks))
                undecided = any(open_alike(marks, opening.marks) for marks in longer)
                late = time.monotonic() > deadline and not undecided
                if opening.full or late or values > OPENING_VALUES:
                    break
                yield block.part(1, 1)
        except (Stopped, InputError) as ending:
            if not opening.marks:
                raise
            blocks = _raising(ending)
        first = next((int(block.numbers[0]) for block in taken if len(block.numbers)), None)
        return opening, first, itertools.chain(taken, blocks)

    def _replayed(self, opening: str, earlier: Input | None) -> Input | None:
        """After one input of a chain, only the next can follow."""
        rivals = self.inputs
        if earlier:
            later = (
                it for it in rivals if it.base == earlier.base and it.first_row > earlier.first_row
            )
            rivals = [min(later, key=lambda it: it.first_row)]
        alike = [known for known in rivals if open_alike(known.opening, opening)]
        if alike:
            return max(alike, key=lambda known: min(len(known.opening), len(opening)))
        ours = landmarks_of(opening)
        for known in rivals:
            theirs = landmarks_of(known.opening)
            telling = min(len(ours), len(theirs)) >= max(TELLING_ROWS, len(opening) / 9)
            if telling and shares_most(ours, theirs):
                raise changed_rows(self.source.name, known)
        return None

    def _begin(self, opening: Opening, after: Input | None) -> Generator[Block, None, Input]:
        after = after or next((it for it in reversed(self.inputs) if it.path is None), None)
        known = Input(self.source.name, None, opening.marks, free_base(opening.base, self.inputs))
        if after is not None:
            last = [it for it in self.inputs if it.base == after.base][-1]
            if last.unfinished:  # New rows follow it, so it was the whole of its line.
                yield last.unfinished.block(last.base, self.source.width, self.source.sparse)
            known.name, known.base, known.first_row = last.name, last.base, last.counted.stop_row
            known.counted.stop_row = known.first_row
        self.inputs.append(known)
        return known

    def _widening(self, known: Input, blocks: Blocks) -> Blocks:
        """A slow pipe's opening is short at first, and grows as its rows are read."""
        opening = Opening()
        for block in blocks:
            if not block.unfinished and not opening.full and self._is_last(known):
                opening.extend(block)
                if opening.marks.startswith(known.opening):
                    known.opening = opening.marks
            yield block

    def _is_last(self, known: Input) -> bool:
        return not any(
            it.base == known.base and it.first_row > known.first_row for it in self.inputs
        )

    def _pass_over(self, known: Input, blocks: Blocks) -> Generator[Block, None, Blocks]:
        """Check that the next rows are those that `known` has counted. Returns what follows."""
        if not known.counted.rows:
            return blocks
        found, name = Fingerprint(), self.source.name
        for block in blocks:
            wanted = known.counted.rows - found.rows
            found.add(block.part(0, wanted))
            if found.same_as(known.counted):
                log.info("%s: passed over %s rows that the state has.", name, f"{found.rows:,}")
                return itertools.chain([block.part(wanted)], blocks)
            if found.rows == known.counted.rows:
                break
            yield block.part(1, 1)
        raise changed_rows(name, known)


def _renumbered(blocks: Blocks, shift: int, base: int) -> Blocks:
    return (block._replace(numbers=block.numbers + shift, base=base) for block in blocks)


def _raising(ending: Exception) -> Blocks:
    yield from ()
    raise ending
