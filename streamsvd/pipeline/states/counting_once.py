"""The rule that counts each row once.

An input that begins with the rows counted from an earlier one is that one, grown, and only the rest
is counted. One that begins like it and then differs is refused. Any other is new rows.

A file can be read twice, so it is compared in full before a row is counted: two files that share a
long start are both taken. A pipe cannot, and `pipes` follows it as it goes by.
"""

import logging
from collections.abc import Iterator, Sequence

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.source import Source
from streamsvd.pipeline.passes import RowRange
from streamsvd.pipeline.states.fingerprints import (
    OPENING_VALUES,
    Fingerprint,
    Opening,
    landmarks_of,
    open_alike,
    shares_most,
)
from streamsvd.pipeline.states.inputs import (
    LEAST_OVERLAP,
    Input,
    changed_rows,
    free_base,
    repeated_rows,
)
from streamsvd.pipeline.states.pipes import UncountedInPipe
from streamsvd.runtime.errors import InputError

log = logging.getLogger(__name__)


def uncounted(sources: Sequence[Source], inputs: list[Input]) -> list[RowRange]:
    """Return the rows of each source that `inputs` lacks. A new source is added to `inputs`."""
    pieces = [known for known in inputs if known.path is None]

    def is_like_a_pipe(source: Source) -> bool:
        """A file whose rows first came through a pipe is followed as that pipe was."""
        if source.piped or not pieces:
            return source.piped
        opening = read_opening(source).marks
        return any(known.opens_like(opening) for known in pieces)

    pipes = [source for source in sources if is_like_a_pipe(source)]
    for source in pipes:
        source.portable = source.reads_ahead = False
    files = uncounted_in_files([it for it in sources if it not in pipes], inputs)
    return [UncountedInPipe(it, inputs=inputs) if it in pipes else next(files) for it in sources]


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
        found.name, found.path = source.name, path
        found.set_opening(opening.marks)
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
        if only_a_line or known.opens_like(opening):
            start, rest = _first_rows(source, known.counted.rows)
            last = known.unfinished
            if start.same_as(known.counted) and (not last or (rest and last.may_have_become(rest))):
                log.info(
                    "%s: passed over %s rows that the state has.", source.name, f"{start.rows:,}"
                )
                _refuse_if_continued_elsewhere(
                    source, rest, [it for it in inputs if it is not known]
                )
                known.counted = start
                return known
    return None


def _refuse_if_continued_elsewhere(source: Source, rest: Block | None, others: list[Input]) -> None:
    """Raise if the rows that a file has gained were counted from a pipe."""
    gained = Opening.of(rest).marks if rest else ""
    for known in others if len(landmarks_of(gained)) >= LEAST_OVERLAP else ():
        if known.path is None and known.is_distinctive and known.opens_like(gained):
            raise InputError(
                f"{source.name} has gained rows that the state has counted from {known.name}. "
                "Send its further rows through the pipe too, or start another state file."
            )


def _refuse_if_counted(source: Source, opening: str, inputs: Sequence[Input]) -> None:
    path, landmarks = str(source.path.resolve()), landmarks_of(opening)
    for known in inputs:
        same_name, alike = known.path == path, shares_most(landmarks_of(known.opening), landmarks)
        if not (known.opens_like(opening) if known.abridged else same_name or alike):
            continue
        ours = _first_rows(source, 2 * known.counted.rows)[0]
        starts = known.opens_like(opening) and ours.may_begin(known.counted)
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
