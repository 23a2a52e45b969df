"""The last stage of a build: pieces become shards over the final vocabulary."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import open_arrays, unpack_json
from streamsvd.runtime.jit import in_place
from streamsvd.text.corpus.census import Selection
from streamsvd.text.corpus.writer import write_shard
from streamsvd.text.counting import Counts
from streamsvd.text.wordtable import WordTable

# The least and most non-zeros that fill a shard: about 4 MB and 32 MB.
SHARD_NONZEROS = (1 << 19, 1 << 22)
SHARDS_WANTED = 8


@dataclass(frozen=True)
class ShardWords:
    """The words of a corpus, as word lines. A word in neither list is unknown."""

    vocabulary: np.ndarray
    ignored: np.ndarray  # left out on purpose, as stop words are
    stores_unknown: bool  # whether shards are to hold the counts of each row's unknown words


@dataclass(frozen=True)
class ShardTask:
    work: Path
    index: int
    selections: list[Selection]
    words: ShardWords


def plan_shards(work: Path, selections: list[Selection], words: ShardWords) -> Iterator[ShardTask]:
    least, most = SHARD_NONZEROS
    full = min(max(sum(piece.nonzeros for piece in selections) // SHARDS_WANTED, least), most)
    index = start = nonzeros = 0
    for stop, piece in enumerate(selections, 1):
        nonzeros += piece.nonzeros
        if nonzeros >= full or stop == len(selections):
            yield ShardTask(work, index, selections[start:stop], words)
            index, start, nonzeros = index + 1, stop, 0


def make_shard(task: ShardTask) -> dict[str, Any]:
    table, ignored = WordTable(), WordTable()
    table.numbers(task.words.vocabulary)
    ignored.numbers(task.words.ignored)
    titles, text_ids, page_ids, parts, unknown = [], [], [], [], []
    words = words_ignored = 0
    for selection in task.selections:
        kept = selection.kept
        with open_arrays(selection.path) as piece:
            spellings, lengths, numbers = piece["words"], piece["lengths"], piece["numbers"]
            columns = table.numbers(spellings, add=False)
            counts = piece["counts"].astype(np.int32)
            is_counted = kept.all() or np.repeat(kept, lengths)
            words += int(counts.sum(where=is_counted))
            is_unknown = columns < 0
            if ignored.size:
                is_ignored = is_unknown & (ignored.numbers(spellings, add=False) >= 0)
                words_ignored += int(counts.sum(where=is_counted & is_ignored[numbers]))
                is_unknown &= ~is_ignored
            if task.words.stores_unknown:
                found = Counts(lengths, numbers, counts)
                unknown.append(counts_of(is_unknown, spellings, kept, found))
            parts.append(translate(kept, lengths, numbers, counts, columns))
            page_ids.append(piece["page_ids"][kept])
            all_titles = unpack_json(piece["titles"])
            titles += [all_titles[row] for row in np.flatnonzero(kept)]
            all_ids = unpack_json(piece["text_ids"]) or [""] * len(kept)
            text_ids += [all_ids[row] for row in np.flatnonzero(kept)]
    lengths, indices, counts = map(np.concatenate, zip(*parts, strict=True))
    starts = np.append(0, np.cumsum(lengths)).astype(np.int32 if len(counts) < 2**31 else np.int64)
    matrix = csr_array((counts, indices, starts), (len(lengths), table.size))
    matrix.sum_duplicates()  # Spellings that normalise alike share a column.
    ids = np.concatenate(page_ids)
    entry = write_shard(task.work, task.index, matrix, titles, ids, text_ids, unknown)
    entry |= {"words_ignored": words_ignored} if words_ignored else {}
    return entry | {"words": words, "words_outside": words - int(matrix.data.sum())}


def counts_of(
    is_wanted: np.ndarray, spellings: np.ndarray, kept: np.ndarray, found: Counts
) -> csr_array:
    """Return the kept rows' counts of the wanted spellings, with a column for each word."""
    columns = np.where(is_wanted, WordTable().numbers(spellings), -1)
    lengths, indices, counts = translate(
        kept, found.lengths.copy(), found.numbers, found.counts, columns
    )
    shape = (len(lengths), max(len(columns), 1))
    rows = csr_array((counts, indices, np.append(0, np.cumsum(lengths))), shape)
    rows.sum_duplicates()  # Spellings that normalise alike share a column.
    return rows


def translate(
    kept: np.ndarray,
    lengths: np.ndarray,
    numbers: np.ndarray,
    counts: np.ndarray,
    columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kept rows with only their dictionary words, in order: lengths, columns and counts."""
    keys = np.empty(len(numbers), np.int64)
    row_bits, column_bits = len(kept).bit_length(), int(columns.max(initial=0)).bit_length()
    count_bits = int(counts.max(initial=0)).bit_length()
    written = _pack(kept, lengths, numbers, counts, columns, keys, column_bits, count_bits)
    keys = keys[:written]
    if row_bits + column_bits + count_bits > 63:
        raise InputError("A document is too long to count among so many. Split it.")
    keys.sort()  # NumPy's vector sort is faster than any transpose.
    indices = (keys >> count_bits & ((1 << column_bits) - 1)).astype(np.int32)
    return lengths[kept], indices, (keys & ((1 << count_bits) - 1)).astype(np.int32)


@in_place
def _pack(
    kept: np.ndarray,
    lengths: np.ndarray,
    numbers: np.ndarray,
    counts: np.ndarray,
    columns: np.ndarray,
    keys: np.ndarray,
    column_bits: int,
    count_bits: int,
) -> int:
    """Write each entry's row, column and count as one number, and correct `lengths` in place."""
    read = written = 0
    for row in range(len(kept)):
        length, first = lengths[row], written
        for entry in range(read, read + length * kept[row]):
            column = columns[numbers[entry]]
            keys[written] = (row << column_bits | column) << count_bits | counts[entry]
            written += column >= 0
        lengths[row], read = written - first, read + length
    return written
