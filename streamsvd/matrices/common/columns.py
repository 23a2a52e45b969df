"""Choose which columns of a table are data, and report the choice to the user.

Text tables, Parquet files and dense arrays all describe their first rows in a `ColumnProfile`, so
the options that select columns behave alike in every dense format. The functions below it detect
columns that are numeric and yet unlikely to be data, such as a row index or an id.
"""

import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamsvd.matrices.common.read_options import ReadOptions, Selection
from streamsvd.matrices.common.source import column_label
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.formatting import suggest_name

log = logging.getLogger(__name__)

TEXT_REMEDY = "Add --skip-text-columns, or choose the columns with --columns."
# A message abbreviates a list of more columns than this.
MAX_LISTED_COLUMNS = 12
# The number of leading rows from which a table's columns are profiled.
SAMPLE_ROWS = 200
# Fewer rows than this show no reliable pattern. A column with no value, say, may just have gaps.
MIN_CONCLUSIVE_ROWS = 20
# Detecting ids needs this many rows, since fewer values are too often distinct by chance.
MIN_ID_ROWS = 20
# Distinct integers look like ids if random draws from their range would give more ties than this.
EXPECTED_TIES = 12

# The names that pandas, R and Dask give to a leading index column, including the empty name.
_INDEX_NAME = re.compile(
    r"|Unnamed: 0(\.\d+)*|row[._]?names|\.\.\.1|__index_level_\d+__|__null_dask_index__"
)
# These names may also be data, so they mark a row index only if the values are increasing integers.
_AMBIGUOUS_INDEX_NAME = re.compile(r"index|level_0|X(\.\d+)?")
# Names that suggest an identifier, such as "key", "customer_id" and "userId".
_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|key|uuid|index|serial|no|nr|number))|.*[a-z](Id|ID)")

# A function that takes column indices, scans the file, and returns those that have any value.
FindNonEmpty = Callable[[list[int]], set[int]]


@dataclass(frozen=True)
class ColumnProfile:
    """What a table's header and first rows show about its columns, which are indexed from 0.

    The methods' `file` parameter is the input's name, for use in messages.

    Attributes
    ----------
    names : sequence of str
        The name of every column. The names are empty strings if there is no header.
    non_numeric : mapping of int to str
        The columns that are not numeric, each with a clause for an error message that shows why.
    not_data : mapping of int to str
        The columns that are left out by default, each with a description such as "the row index".
    packed : sequence of int
        The non-numeric columns whose cells are vectors in a form that cannot be read, such as text.
    blank : sequence of int
        The columns that have no value in the first rows.
    sampled_rows : int
        The number of rows that were examined.
    """

    names: Sequence[str]
    non_numeric: Mapping[int, str] = field(default_factory=dict)
    not_data: Mapping[int, str] = field(default_factory=dict)
    packed: Sequence[int] = ()
    blank: Sequence[int] = ()
    sampled_rows: int = SAMPLE_ROWS

    def choose(
        self, options: ReadOptions, file: str, find_non_empty: FindNonEmpty | None = None
    ) -> list[int]:
        """Return the indices of the data columns, followed by that of any weight column.

        The data columns come from the first of these that applies: `--columns`, a model's column
        names, the selection of an earlier run, or all the columns that look like data.
        `find_non_empty` scans the whole file, so it is None for a pipe.
        """
        weights = self._weight_columns(options, file)
        earlier = self._match_earlier(options.earlier)
        candidates = self._specified(options, file) or self._default_columns(options, weights, file)
        chosen = [index for index in candidates if index not in weights]
        if chosen != earlier:  # A continued table keeps its columns, even if some are now empty.
            chosen = self._drop_empty(chosen, options, file, find_non_empty)

        self._check_numeric([*chosen, *weights], options, file)
        if text_columns := [index for index in chosen if index in self.non_numeric]:
            log.info("%s: leaving out the text in %s.", file, self._format_list(text_columns))
        if len(text_columns) == len(chosen):
            raise InputError(f"{file} has no column of numbers. Give a numeric matrix.")
        return [index for index in chosen if index not in self.non_numeric] + weights

    def candidates(self, options: ReadOptions, file: str) -> set[int]:
        """Return the columns that `choose` will consider, whose first rows must therefore be read.

        The result may be too large, but never too small, if the profile came from no rows at all.
        """
        weights = self._weight_columns(options, file)
        if specified := self._specified(options, file):
            return {*specified, *weights}
        left_out = {*self.not_data, *self.kept(options, file)}
        return set(range(len(self.names))) - left_out | set(weights)

    def names_of(self, chosen: list[int], options: ReadOptions) -> list[str]:
        """Return the names of the chosen columns.

        If unnamed columns were left out for being empty, the others are named by their positions,
        as "#2". Another input may have other empty columns, and must not be matched with a shift.
        """
        drops_empty = options.skip_empty_columns and not set(self.blank) <= set(chosen)
        if not any(self.names) and (drops_empty or self._match_names(options.wanted)):
            return [f"#{index + 1}" for index in chosen]
        return [self.names[index] for index in chosen]

    def kept(self, options: ReadOptions, file: str) -> dict[int, str]:
        """Return the name of each `--keep` column by its index. Unnamed ones are x1, x2, etc."""
        indices = [index for spec in options.keep for index in self._resolve(spec, file)]
        return {index: self.names[index] or f"x{index + 1}" for index in indices}

    def log_choice(self, chosen: list[int], options: ReadOptions, file: str, suffix: str) -> None:
        """Log the columns that `choose` returned, with `suffix` at the end of the sentence."""
        data = chosen
        weighting = ""
        if options.weight_column is not None:
            data = chosen[:-1]
            weighting = f", weighted by {self._format_list(chosen[-1:])}"
        count = f"{len(data):,} of {len(self.names):,} columns"
        listed = self._format_list(data, prefix="")
        log.info("%s: using %s (%s)%s%s.", file, count, listed, weighting, suffix)

    def _weight_columns(self, options: ReadOptions, file: str) -> list[int]:
        """Return a list with the index of the weight column, or [] if there is none."""
        if options.weight_column is None:
            return []
        return [self._resolve_weight(options.weight_column, file)]

    def _specified(self, options: ReadOptions, file: str) -> list[int]:
        """Return the data columns that `--columns`, a model or an earlier run gives, or else []."""
        requested = [index for spec in options.columns for index in self._resolve(spec, file)]
        if len(set(requested)) < len(requested):
            raise SettingError("--columns names a column twice. List each once.")
        return (
            requested or self._match_names(options.wanted) or self._match_earlier(options.earlier)
        )

    def _drop_empty(
        self,
        chosen: list[int],
        options: ReadOptions,
        file: str,
        find_non_empty: FindNonEmpty | None,
    ) -> list[int]:
        """Return `chosen`, without the columns that have no value if `--skip-empty-columns` is set.

        With `--skip-missing` alone, an empty column would make every row be skipped. That is an
        error for a file, and at most a warning for a pipe, whose later rows may have values.
        """
        empty = sorted(set(chosen) & set(self.blank))
        if not empty or not (options.skip_empty_columns or options.skip_missing):
            return chosen
        if find_non_empty:
            empty = sorted(set(empty) - find_non_empty(empty))
        if not empty:
            return chosen

        listed = self._format_list(empty)
        if options.skip_empty_columns:
            log.info("%s: leaving out the empty %s.", file, listed)
            return [index for index in chosen if index not in empty]
        consequence = "so --skip-missing drops every row. Add --skip-empty-columns."
        if find_non_empty:
            raise InputError(f"{file} has no value in {listed}, {consequence}")
        if self.sampled_rows >= MIN_CONCLUSIVE_ROWS:
            log.warning("Warning: %s has no value so far in %s, %s", file, listed, consequence)
        return chosen

    def _default_columns(self, options: ReadOptions, weights: list[int], file: str) -> list[int]:
        """Return the columns that are neither kept nor in `not_data`, and log what is left out.

        Raise if the table is a coreset and no weight column was chosen.
        """
        if is_coreset_header(self.names) and not weights:
            raise InputError(
                f"{file} is a coreset, so its rows must be weighted. Add --weights weight. If that "
                "column does not contain weights, choose the data with --columns."
            )
        kept = self.kept(options, file)
        left_out = {
            index: description
            for index, description in self.not_data.items()
            if index not in weights and index not in kept
        }
        for description in dict.fromkeys(left_out.values()):
            indices = [index for index in left_out if left_out[index] == description]
            listed = self._format_list(indices)
            log.info("%s: leaving out %s, %s. --columns can ask for it.", file, description, listed)
        return [
            index for index in range(len(self.names)) if index not in left_out and index not in kept
        ]

    def _match_earlier(self, earlier: Selection) -> list[int]:
        """Return the indices of the columns that an earlier run read, or [] if they do not apply.

        If the headers are equal or either is missing, the columns are matched by position, in a
        table of the same width. Otherwise they are matched by name, provided that the earlier run
        left some of its columns out.
        """
        has_same_header = list(earlier.header) == list(self.names)
        both_have_names = any(earlier.header) and any(self.names)
        if has_same_header or not both_have_names:
            return list(earlier.places) if len(earlier.header) == len(self.names) else []
        if len(earlier.places) < len(earlier.header):
            return self._match_names([earlier.header[index] for index in earlier.places])
        return []

    def _match_names(self, wanted: Sequence[str]) -> list[int]:
        """Return the indices of the wanted columns, or [] if one is absent or a name repeats.

        A name such as `e[3]`, which is an element of the list column `e`, matches that column. In
        a table with no names, "#2" matches the second, unless only the wanted columns are left.
        """
        names = self.names
        if not any(names) and len(wanted) < len(names):
            names = [f"#{index + 1}" for index in range(len(names))]
        index_of = {name: index for index, name in enumerate(names)}
        if len(index_of) < len(self.names):
            return []
        indices = []
        for name in wanted:
            column = name if name in index_of else re.sub(r"\[\d+\]$", "", name)
            if column not in index_of:
                return []
            indices.append(index_of[column])
        return list(dict.fromkeys(indices))

    def _check_numeric(self, chosen: list[int], options: ReadOptions, file: str) -> None:
        """Raise if a chosen column is not numeric, unless `--skip-text-columns` will drop it.

        A column of packed vectors is always an error, because it is probably the intended data.
        """
        if packed := [index for index in chosen if index in self.packed]:
            raise InputError(
                f"{file}, {self._format_list(packed[:1])} holds vectors as text or nested. Save "
                "it as Parquet with a plain list column, or give each number a column of its own. "
                "If it is not data, choose the other --columns."
            )
        text_columns = [index for index in chosen if index in self.non_numeric]
        if text_columns and not options.skip_text_columns:
            raise InputError(f"{file}, {self.non_numeric[text_columns[0]]}. {TEXT_REMEDY}")

    def _resolve_weight(self, spec: str, file: str) -> int:
        """Return the index of the numeric column that `--weights` gives by name or by number."""
        if spec not in self.names and not spec.isdigit():
            hint = suggest_name(spec, self.names) if any(self.names) else "Give a column's number."
            raise InputError(f"--weights {spec} is neither a file nor a column of {file}. {hint}")
        (index,) = self._resolve(spec, file)
        if index in self.non_numeric:
            raise InputError(
                f"{file}, {self.non_numeric[index]}. Give --weights a column of numbers."
            )
        return index

    def _resolve(self, spec: str, file: str) -> Sequence[int]:
        """Return the indices that a name, a 1-based number, or a range such as 2-7 or 2- selects.

        A name takes precedence, so "2020" selects a column of that name if there is one.
        """
        names = self.names
        if spec and names.count(spec) > 1:
            raise InputError(f"{file} has two columns named {spec!r}. Choose by number.")
        if spec and spec in names:
            return [names.index(spec)]
        hint = ""
        if match := re.fullmatch(r"(?P<first>\d+)(?P<dash>-(?P<last>\d*))?", spec):
            first = last = int(match["first"])
            if match["dash"]:
                last = int(match["last"] or len(names))
            if 1 <= first <= last <= len(names):
                return range(first - 1, last)
        elif any(names):
            hint = suggest_name(spec, names)
        hint = hint or f"Use numbers from 1 to {len(names)}."
        raise InputError(f"{file} has no column {spec!r}. {hint}")

    def _format_list(self, indices: Iterable[int], prefix: str = "column ") -> str:
        """Return the columns as a comma-separated list, with the middle of a long list elided."""
        labels = [
            prefix + column_label(self.names, index).removeprefix("column ") for index in indices
        ]
        if len(labels) > MAX_LISTED_COLUMNS:
            labels[MAX_LISTED_COLUMNS - 2 : -1] = ["..."]
        return ", ".join(labels)


def is_coreset_header(names: Sequence[str]) -> bool:
    """Return whether a header starts like that of the CSV file that `streamsvd coreset` writes."""
    prefixes = (["row", "weight"], ["row", "page_id", "title", "weight"])
    return any(list(names[: len(prefix)]) == prefix for prefix in prefixes)


def blank_columns(sample: np.ndarray) -> list[int]:
    """Return the indices of the columns that are NaN in every row of `sample`."""
    return [int(index) for index in np.flatnonzero(np.isnan(sample).all(axis=0))]


def index_columns(names: Sequence[str], increasing: Iterable[int]) -> dict[int, str]:
    """Return the leading columns that only identify the rows, as `ColumnProfile.not_data` entries.

    These are a row index written by pandas, R or Dask, or the row number, page id, title and file
    in streamsvd's own outputs. `increasing` has the columns whose values are increasing integers.
    """
    is_score_header = list(names[:1]) == ["row"] and "score_1" in names[:5]
    if is_coreset_header(names) or is_score_header:
        return {
            index: "the row identifiers"
            for index, name in enumerate(names[:5])
            if name in ("row", "page_id", "title", "file")
        }
    if not any(names):
        return {}
    increasing = set(increasing)
    descriptions = {}
    for index, name in enumerate(names[:-1]):  # At least one column must remain.
        is_index = _INDEX_NAME.fullmatch(name) or (
            _AMBIGUOUS_INDEX_NAME.fullmatch(name) and index in increasing
        )
        if not is_index:
            break
        descriptions[index] = "the row index"
    return descriptions


def increasing_columns(sample: np.ndarray) -> list[int]:
    """Return the columns of strictly increasing integers, or [] for fewer than three rows."""
    with np.errstate(invalid="ignore"):
        is_increasing = (np.diff(sample, axis=0) > 0).all(axis=0)
        is_integer = (sample % 1 == 0).all(axis=0)
    if len(sample) < 3:
        return []
    return [int(index) for index in np.flatnonzero(is_increasing & is_integer)]


def warn_of_ids(sample: np.ndarray, labels: Sequence[str], file: str) -> None:
    """Warn about each data column that looks like a row counter or an id.

    `sample` has the first rows of the data columns, and `labels` has each one's `column_label`.
    """
    counters = [
        index for index in increasing_columns(sample) if np.ptp(sample[:, index]) == len(sample) - 1
    ]
    for index in sorted({*counters, *_id_columns(sample, labels)}):
        log.warning(
            "Warning: %s, %s %s, and is used as data. If it is an index or an id, leave it out "
            "with --columns.",
            file,
            labels[index],
            "just counts the rows" if index in counters else "has a different integer in each row",
        )


def _id_columns(sample: np.ndarray, labels: Sequence[str]) -> list[int]:
    """Return the columns of distinct integers that are named like ids, or improbably lack ties.

    By the birthday problem, n random integers from a range of size r have about n² / 2r ties.
    """
    n = len(sample)
    if n < MIN_ID_ROWS:
        return []
    with np.errstate(invalid="ignore"):
        is_distinct = (np.diff(np.sort(sample, axis=0), axis=0) > 0).all(axis=0)
        is_integer = (sample % 1 == 0).all(axis=0)
    ids = []
    for index in np.flatnonzero(is_distinct & is_integer).tolist():
        name = labels[index].removeprefix("column ").strip("'")
        if _ID_NAME.fullmatch(name) or n**2 > 2 * EXPECTED_TIES * np.ptp(sample[:, index]):
            ids.append(index)
    return ids
