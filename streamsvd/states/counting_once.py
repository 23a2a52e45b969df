"""The rule that counts each row once.

An input that begins with the rows counted from an earlier one is that one, grown, and only the rest
is counted. One that begins like it and then differs is refused. Any other is new rows.

A file can be read twice, so it is compared in full before a row is counted: two files that share a
long start are both taken. A pipe cannot, so it is known by its opening, and checked as it goes by.
A new pipe carries on from the last, under the next row numbers.
"""

import itertools
import logging
import math
import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamsvd.errors import InputError
from streamsvd.files.pipe import Stopped
from streamsvd.matrices.common.source import Source
from streamsvd.passes.loop import RowRange
from streamsvd.states.fingerprints import (
    CLOSING_ROWS,
    Fingerprint,
    Opening,
    landmarks_of,
    open_alike,
    row_hashes,
    shares_most,
)
from streamsvd.states.inputs import Input, changed_rows, free_base, repeated_rows
from streamsvd.summary import Block

log = logging.getLogger(__name__)

# An input whose rows all repeat is known by this many values.
OPENING_VALUES = 1 << 24

# A slow pipe is known by the rows that it gives in this time.
OPENING_SECONDS = 1.0
# An opening with this many distinct rows cannot resemble another by chance.
TELLING_ROWS = 32
# An overlap is looked for with this many inputs, and is believed if it has this many distinct rows.
RECENT_INPUTS = 8
LEAST_OVERLAP = 4

Blocks = Iterator[Block]


def uncounted_in_files(sources: Sequence[Source], inputs: list[Input]) -> Iterator[RowRange]:
    """The uncounted rows of each file. A new file is added to `inputs`."""
    earlier, placed = list(inputs), list[tuple[Source, Input]]()
    for source in sources:
        opening, path = read_opening(source), str(source.path.resolve())
        for other, entry in placed:
            if entry.path == path or (
                open_alike(entry.opening, opening.marks) and _overlap(other, source)
            ):
                raise repeated_rows(other.name, source.name)
        unclaimed = [known for known in earlier if all(known is not it for _, it in placed)]
        found = _grown(source, opening.marks, unclaimed)
        if found is None:
            _refuse_if_counted(source, opening.marks, earlier)
            inputs.append(found := Input(source.name, path, "", free_base(opening.base, inputs)))
        found.name, found.path, found.opening = source.name, path, opening.marks
        placed.append((source, found))
        yield RowRange(source, found.base, found.counted.stop_row)


def read_opening(source: Source) -> Opening:
    opening, values = Opening(), 0
    for block in source.blocks():
        if not block.unfinished or not source.options.growing:
            opening.extend(block)
        if (
            opening.full
            or (values := values + block.rows.size + len(block.numbers)) > OPENING_VALUES
        ):
            break
    return opening


def _first_rows(source: Source, count: int | None) -> tuple[Fingerprint, Block | None]:
    """The fingerprint of the first `count` rows, and the block that follows them, if any."""
    found = Fingerprint()
    for block in source.blocks():
        wanted = len(block.numbers) if count is None else count - found.rows
        found.add(block.part(0, wanted))
        if len(block.numbers) > wanted:
            return found, block.part(wanted)
    return found, None


def _overlap(first: Source, second: Source) -> bool:
    """Whether either is the other, or its start."""
    whole = _first_rows(first, None)[0]
    start = _first_rows(second, whole.rows)[0]
    return start.same_as(whole if start.rows == whole.rows else _first_rows(first, start.rows)[0])


def _grown(source: Source, opening: str, inputs: Sequence[Input]) -> Input | None:
    """The longest of the inputs that the source begins with."""
    for known in sorted(inputs, key=lambda known: -known.counted.rows):
        only_a_line = not known.counted.rows and known.path == str(source.path.resolve())
        if only_a_line or open_alike(known.opening, opening):
            start, rest = _first_rows(source, known.counted.rows)
            last = known.unfinished
            if start.same_as(known.counted) and (not last or (rest and last.may_have_become(rest))):
                log.info(
                    "%s: passed over %s rows that the state has.", source.name, f"{start.rows:,}"
                )
                known.counted = start
                return known
    return None


def _refuse_if_counted(source: Source, opening: str, inputs: Sequence[Input]) -> None:
    for known in inputs:
        same_name = known.path == str(source.path.resolve())
        alike = shares_most(landmarks_of(known.opening), landmarks_of(opening))
        if not (same_name or alike):
            continue
        ours = _first_rows(source, 2 * known.counted.rows)[0]
        starts = open_alike(known.opening, opening) and ours.may_begin(known.counted)
        similar = ours.shares_most(known.counted) if known.counted.landmarks else alike
        if same_name and (starts or similar):
            raise changed_rows(source.name, known)
        if starts and ours.rows < known.counted.rows:
            raise repeated_rows(known.name, source.name)
        if similar and len(ours.landmarks) > 8:
            log.warning(
                "Warning: %s has most of its rows in common with %s, and both are counted. If it "
                "is a corrected copy, start another state file.",
                source.name,
                known.name,
            )


@dataclass(frozen=True)
class UncountedInPipe(RowRange):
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
                blocks = self._warning_of_overlap(blocks)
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

    def _warning_of_overlap(self, blocks: Blocks) -> Blocks:
        """New rows that run into the last rows of an earlier input began inside it."""
        endings = [it.counted.closing for it in self.inputs[-RECENT_INPUTS:] if it.counted.closing]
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


def _runs_into(hashes: np.ndarray, first: int, ending: list[int]) -> bool:
    """Whether the ending, or all of it that there is room for, stops at a place from `first` on."""
    for stop in np.flatnonzero(hashes[first:] == np.uint64(ending[-1]))[:CLOSING_ROWS] + first + 1:
        run = hashes[max(0, stop - len(ending)) : stop].tolist()
        if run == ending[-len(run) :] and len(set(run)) >= max(LEAST_OVERLAP, 0.75 * len(run)):
            return True
    return False


def _renumbered(blocks: Blocks, shift: int, base: int) -> Blocks:
    return (block._replace(numbers=block.numbers + shift, base=base) for block in blocks)


def _raising(ending: Exception) -> Blocks:
    yield from ()
    raise ending
