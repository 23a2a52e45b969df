"""The rule that counts each row of a file once.

A file that begins with all the rows counted from an earlier input is that input, grown, and only
the rest is counted. Any other file is new rows, unless it repeats the start of an earlier input, or
has an earlier input's name and most of its rows: then it is refused.
"""

import logging
from collections.abc import Iterator, Sequence

from streamsvd.matrices.source import Source
from streamsvd.passes.fingerprints import (
    Fingerprint,
    Opening,
    landmarks_of,
    open_alike,
    shares_most,
)
from streamsvd.passes.inputs import Input, changed_rows, free_base, repeated_rows
from streamsvd.passes.reader import Stretch
from streamsvd.summary import Block

log = logging.getLogger(__name__)

# An input whose rows all repeat is known by this many values.
OPENING_VALUES = 1 << 24


def place_files(sources: Sequence[Source], inputs: list[Input]) -> Iterator[Stretch]:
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
        yield Stretch(source, found.base, found.counted.stop_row)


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
