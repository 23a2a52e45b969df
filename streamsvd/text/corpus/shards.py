"""The last stage of a build: convert pieces to shards, whose columns are the final vocabulary.

Each piece counts words under ids of its own (see `pieces`). A worker maps those ids to columns,
drops the out-of-vocabulary words, and writes the rows of several consecutive pieces as one shard.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import open_arrays, unpack_json
from streamsvd.runtime.jit import non_allocating
from streamsvd.text.corpus.aggregator import SelectedRows
from streamsvd.text.corpus.manifest import ShardEntry
from streamsvd.text.corpus.writer import write_shard
from streamsvd.text.counting import WordCounts
from streamsvd.text.wordtable import WordTable

# A shard is closed once it reaches a target number of non-zeros, which lies between these two.
MIN_SHARD_NONZEROS = 1 << 19  # about 4 MB
MAX_SHARD_NONZEROS = 1 << 22  # about 32 MB
TARGET_SHARD_COUNT = 8  # as far as those limits allow


@dataclass(frozen=True)
class ShardWords:
    """The words of a corpus, as word lines (see `wordtable`). Any other word is *unknown*."""

    vocabulary: np.ndarray  # in order of column
    ignored: np.ndarray  # the words that are left out on purpose, such as stop words
    stores_unknown: bool  # whether shards also store the counts of each row's unknown words


@dataclass(frozen=True)
class ShardTask:
    """A worker's task: write the selected rows of consecutive pieces as one shard."""

    work_folder: Path
    index: int  # of the shard
    selections: list[SelectedRows]
    words: ShardWords


def plan_shards(
    work_folder: Path, selections: list[SelectedRows], words: ShardWords
) -> Iterator[ShardTask]:
    """Group consecutive pieces into shards of similar size, and yield a task for each."""
    total = sum(selection.nonzeros for selection in selections)
    target = min(max(total // TARGET_SHARD_COUNT, MIN_SHARD_NONZEROS), MAX_SHARD_NONZEROS)
    index = start = nonzeros = 0
    for stop, selection in enumerate(selections, 1):
        nonzeros += selection.nonzeros
        if nonzeros >= target or stop == len(selections):
            yield ShardTask(work_folder, index, selections[start:stop], words)
            index += 1
            start = stop
            nonzeros = 0


def make_shard(task: ShardTask) -> ShardEntry:
    """Write a task's shard to the work folder, and return its entry for the manifest."""
    vocabulary = WordTable()
    vocabulary.to_ids(task.words.vocabulary)  # Each word's id is now its column.
    ignored = WordTable()
    ignored.to_ids(task.words.ignored)

    titles: list[str] = []
    text_ids: list[str] = []
    page_ids: list[np.ndarray] = []
    known_blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    unknown_blocks: list[csr_array] = []
    word_count = ignored_count = 0  # occurrences in the kept rows
    for selection in task.selections:
        kept = selection.kept
        with open_arrays(selection.path) as piece:
            piece_words = piece["words"]
            lengths = piece["lengths"]
            word_ids = piece["numbers"]
            counts = piece["counts"].astype(np.int32)
            columns = vocabulary.to_ids(piece_words, add=False)

            # A mask over the entries. NumPy broadcasts True, which saves making the array.
            is_kept_entry = np.True_ if kept.all() else np.repeat(kept, lengths)
            word_count += int(counts.sum(where=is_kept_entry))
            is_unknown = columns < 0  # by word id
            if ignored.size:
                is_ignored = is_unknown & (ignored.to_ids(piece_words, add=False) >= 0)
                ignored_count += int(counts.sum(where=is_kept_entry & is_ignored[word_ids]))
                is_unknown &= ~is_ignored
            if task.words.stores_unknown:
                piece_counts = WordCounts(lengths, word_ids, counts)
                unknown_blocks.append(
                    select_word_counts(is_unknown, piece_words, kept, piece_counts)
                )
            known_blocks.append(map_to_columns(kept, lengths, word_ids, counts, columns))

            kept_rows = np.flatnonzero(kept)
            page_ids.append(piece["page_ids"][kept])
            piece_titles = unpack_json(piece["titles"])
            titles += [piece_titles[row] for row in kept_rows]
            piece_text_ids = unpack_json(piece["text_ids"]) or [""] * len(kept)
            text_ids += [piece_text_ids[row] for row in kept_rows]

    matrix = _stack_blocks(known_blocks, vocabulary.size)
    all_page_ids = np.concatenate(page_ids)
    entry = write_shard(
        task.work_folder, task.index, matrix, titles, all_page_ids, text_ids, unknown_blocks
    )
    if ignored_count:
        entry["words_ignored"] = ignored_count
    entry["words"] = word_count
    entry["words_outside"] = word_count - int(matrix.data.sum())
    return entry


def _stack_blocks(blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]], width: int) -> csr_array:
    """Stack the results of `map_to_columns` into one matrix, in canonical CSR format."""
    lengths, indices, counts = map(np.concatenate, zip(*blocks, strict=True))
    index_type: type[np.signedinteger] = np.int32 if len(counts) < 2**31 else np.int64
    indptr = np.append(0, np.cumsum(lengths)).astype(index_type)
    matrix = csr_array((counts, indices, indptr), (len(lengths), width))
    matrix.sum_duplicates()  # Spellings that normalise alike share a column.
    return matrix


def select_word_counts(
    is_wanted: np.ndarray, words: np.ndarray, kept: np.ndarray, word_counts: WordCounts
) -> csr_array:
    """Return the kept rows' counts of the wanted words, with a column for each distinct word.

    `words` has the word for each id, as word lines. `is_wanted` is a mask over those ids, and
    `kept` is a mask over the rows. The columns are unrelated to those of any corpus.
    """
    columns = np.where(is_wanted, WordTable().to_ids(words), -1)
    lengths, indices, counts = map_to_columns(
        kept, word_counts.lengths.copy(), word_counts.word_ids, word_counts.counts, columns
    )
    indptr = np.append(0, np.cumsum(lengths))
    rows = csr_array((counts, indices, indptr), (len(lengths), max(len(columns), 1)))
    rows.sum_duplicates()  # Spellings that normalise alike share a column.
    return rows


def map_to_columns(
    kept: np.ndarray,
    lengths: np.ndarray,
    word_ids: np.ndarray,
    counts: np.ndarray,
    columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Map word ids to columns, and return the row lengths, column indices and counts of the result.

    `lengths`, `word_ids` and `counts` are the arrays of a `WordCounts`, and `lengths` is
    overwritten. `columns` has the column for each word id, or -1 to drop the word. Only the rows in
    the mask `kept` are returned. Each is sorted by column, and may have a column more than once.
    """
    # Each entry is packed into one int64 key, because NumPy's vectorised sort of those is faster
    # than sorting the indices by transposing the matrix.
    keys = np.empty(len(word_ids), np.int64)
    row_bits = len(kept).bit_length()
    column_bits = int(columns.max(initial=0)).bit_length()
    count_bits = int(counts.max(initial=0)).bit_length()
    key_count = _pack_keys(kept, lengths, word_ids, counts, columns, keys, column_bits, count_bits)
    if row_bits + column_bits + count_bits > 63:
        raise InputError("A document is too long for its word counts to be sorted. Split it.")

    keys = keys[:key_count]
    keys.sort()
    sorted_indices = ((keys >> count_bits) & ((1 << column_bits) - 1)).astype(np.int32)
    sorted_counts = (keys & ((1 << count_bits) - 1)).astype(np.int32)
    return lengths[kept], sorted_indices, sorted_counts


@non_allocating
def _pack_keys(
    kept: np.ndarray,
    lengths: np.ndarray,
    word_ids: np.ndarray,
    counts: np.ndarray,
    columns: np.ndarray,
    keys: np.ndarray,
    column_bits: int,
    count_bits: int,
) -> int:
    """Write a key for each entry that is kept, and return the number of keys.

    From its high bits down, a key has the entry's row, column and count. `lengths` is updated in
    place to the number of keys in each row.
    """
    row_start = key_count = 0
    for row in range(len(kept)):
        length = lengths[row]
        first_key = key_count
        # Branch-free: a dropped row has an empty range, and a dropped word's key is overwritten.
        for entry in range(row_start, row_start + length * kept[row]):
            column = columns[word_ids[entry]]
            keys[key_count] = (row << column_bits | column) << count_bits | counts[entry]
            key_count += column >= 0
        lengths[row] = key_count - first_key
        row_start += length
    return key_count
