"""Which columns of a table are its data, and telling the user which they were."""

import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamsvd.matrices.common.source import ReadOptions, Selection, column_label
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.formatting import suggestion

log = logging.getLogger(__name__)

TEXT_REMEDY = "Add --skip-text-columns, or choose the columns with --columns."
SHOWN = 12
SAMPLE_ROWS = 200  # The first rows, from which a table's columns are judged.
TELLING_ROWS = 20  # In fewer rows than this, a column with no value may just have gaps.

# What pandas, R and Dask call a row index, when it comes first.
_INDEX = re.compile(
    r"|Unnamed: 0(\.\d+)*|row[._]?names|\.\.\.1|__index_level_\d+__|__null_dask_index__"
)
_INDEX_IF_RISING = re.compile(r"index|level_0|X(\.\d+)?")


_ID = re.compile(r"(?i:(.*[\W_])?(id|key|uuid|index|serial|no|nr|number))|.*[a-z](Id|ID)")
# Fewer rows than this are too often all different by chance.
LEAST_IDS = 20
# Whole numbers that are this close would have had this many ties, had they been drawn at random.
EXPECTED_TIES = 12

Filled = Callable[[list[int]], set[int]]  # which of these columns have a value


@dataclass(frozen=True)
class Columns:
    """What a file's header and first rows show. Columns go by their places, from 0."""

    names: Sequence[str]  # empty strings if there is no header
    text: Mapping[int, str] = field(default_factory=dict)  # where each shows that it is not numeric
    aside: Mapping[int, str] = field(default_factory=dict)  # what each is, if it is not data
    packed: Sequence[int] = ()  # those whose cells are lists of numbers, written as text
    blank: Sequence[int] = ()  # those with no value in the first rows
    sampled_rows: int = SAMPLE_ROWS  # how many those were

    def choose(self, options: ReadOptions, file: str, filled: Filled | None = None) -> list[int]:
        """The places to read, with any column of weights last.

        `filled` looks through the whole file, which a pipe cannot.
        """
        weights = [] if (item := options.weight_column) is None else self._weight(item, file)
        chosen = [place for item in options.columns for place in self._places(item, file)]
        if len(set(chosen)) < len(chosen):
            raise SettingError("--columns names a column twice. List each once.")
        as_before = self._as_before(options.earlier)
        chosen = chosen or self._wanted(options.wanted) or as_before
        chosen = [it for it in chosen or self._unasked(options, weights, file) if it not in weights]
        if chosen != as_before:
            chosen = self._without_empty(chosen, options, file, filled)

        self._refuse_unfit([*chosen, *weights], options, file)
        if unfit := [place for place in chosen if place in self.text]:
            log.info("%s: leaving out the text in %s.", file, self._listed(unfit))
        if len(unfit) == len(chosen):
            raise InputError(f"{file} has no column of numbers. Give a numeric matrix.")
        return [place for place in chosen if place not in self.text] + weights

    def kept(self, options: ReadOptions, file: str) -> dict[int, str]:
        """The places and names of the columns to keep."""
        places = [place for item in options.keep for place in self._places(item, file)]
        return {place: self.names[place] or f"x{place + 1}" for place in places}

    def announce(self, chosen: list[int], options: ReadOptions, file: str, header: str) -> None:
        data = chosen[:-1] if options.weight_column is not None else chosen
        weights = f", weighted by {self._listed(chosen[-1:])}" * (len(data) < len(chosen))
        count = f"{len(data):,} of {len(self.names):,} columns"
        log.info("%s: using %s (%s)%s%s.", file, count, self._listed(data, ""), weights, header)

    def _without_empty(
        self, chosen: list[int], options: ReadOptions, file: str, filled: Filled | None
    ) -> list[int]:
        empty = sorted(set(chosen) & set(self.blank))
        if not empty or not (options.skip_empty_columns or options.skip_missing):
            return chosen
        empty = sorted(set(empty) - filled(empty)) if filled else empty
        if not empty:
            return chosen

        if options.skip_empty_columns:
            log.info("%s: leaving out the empty %s.", file, self._listed(empty))
            return [place for place in chosen if place not in empty]
        having = f"{file} has no value{'' if filled else ' so far'} in {self._listed(empty)}"
        fault = f"{having}, so --skip-missing drops every row. Add --skip-empty-columns."
        if filled:
            raise InputError(fault)
        if self.sampled_rows >= TELLING_ROWS:
            log.warning("Warning: %s", fault)
        return chosen

    def _unasked(self, options: ReadOptions, weights: list[int], file: str) -> list[int]:
        if is_coreset_header(self.names) and not weights:
            raise InputError(
                f"{file} is a coreset, whose rows count as much as their weights. Add --weights "
                "weight. If those are not weights, choose the data with --columns."
            )
        kept = self.kept(options, file)
        aside = {place: it for place, it in self.aside.items() if place not in [*weights, *kept]}
        for kind in dict.fromkeys(aside.values()):
            listed = self._listed(place for place in aside if aside[place] == kind)
            log.info("%s: leaving out %s, %s. --columns can ask for it.", file, kind, listed)
        return [
            place for place in range(len(self.names)) if place not in aside and place not in kept
        ]

    def _as_before(self, earlier: Selection) -> list[int]:
        """Return the places of the columns that an earlier table gave, if this one is like it."""
        is_same = list(earlier.header) == list(self.names)
        if is_same or not (any(earlier.header) and any(self.names)):
            return list(earlier.places) if len(earlier.header) == len(self.names) else []
        was_narrowed = len(earlier.places) < len(earlier.header)
        return self._wanted([earlier.header[it] for it in earlier.places]) if was_narrowed else []

    def _wanted(self, wanted: Sequence[str]) -> list[int]:
        """A name such as e[3] is an entry of the list column e."""
        places = {name: place for place, name in enumerate(self.names)}
        found = [places.get(name, places.get(re.sub(r"\[\d+\]$", "", name))) for name in wanted]
        if None in found or len(places) < len(self.names):
            return []
        return [place for place in dict.fromkeys(found) if place is not None]

    def _refuse_unfit(self, chosen: list[int], options: ReadOptions, file: str) -> None:
        if packed := [place for place in chosen if place in self.packed]:
            raise InputError(
                f"{file}, {self._listed(packed[:1])} holds vectors as text or nested. Save "
                "it as Parquet with a plain list column, or give each number a column of its own. "
                "If it is not data, choose the other --columns."
            )
        unfit = [place for place in chosen if place in self.text]
        if unfit and not options.skip_text_columns:
            raise InputError(f"{file}, {self.text[unfit[0]]}. {TEXT_REMEDY}")

    def _weight(self, item: str, file: str) -> list[int]:
        if item not in self.names and not item.isdigit():
            raise InputError(
                f"--weights {item} is neither a file nor a column of {file}. "
                + (suggestion(item, self.names) if any(self.names) else "Give a column's number.")
            )
        (place,) = self._places(item, file)
        if place in self.text:
            raise InputError(f"{file}, {self.text[place]}. Give --weights a column of numbers.")
        return [place]

    def _places(self, item: str, file: str) -> Sequence[int]:
        names = self.names
        if item and names.count(item) > 1:
            raise InputError(f"{file} has two columns named {item!r}. Choose by number.")
        if item and item in names:
            return [names.index(item)]
        if match := re.fullmatch(r"(\d+)(-(\d*))?", item):
            first, last = int(match[1]), int(match[3] or len(names) if match[2] else match[1])
            if 1 <= first <= last <= len(names):
                return range(first - 1, last)
        hint = suggestion(item, names) if any(names) and not match else ""
        raise InputError(
            f"{file} has no column {item!r}. {hint or f'Use numbers from 1 to {len(names)}.'}"
        )

    def _listed(self, places: Iterable[int], word: str = "column ") -> str:
        labels = [word + column_label(self.names, p).removeprefix("column ") for p in places]
        if len(labels) > SHOWN:
            labels[SHOWN - 2 : -1] = ["..."]
        return ", ".join(labels)


def is_coreset_header(names: Sequence[str]) -> bool:
    starts = (["row", "weight"], ["row", "page_id", "title", "weight"])
    return any(list(names[: len(start)]) == start for start in starts)


def blank_columns(sample: np.ndarray) -> list[int]:
    return [int(place) for place in np.flatnonzero(np.isnan(sample).all(axis=0))]


def index_columns(names: Sequence[str], rising: Iterable[int]) -> dict[int, str]:
    """The leading columns that are a row index. `rising` are those with rising whole numbers."""
    if is_coreset_header(names) or (list(names[:1]) == ["row"] and "score_1" in names[:5]):
        own = ("row", "page_id", "title", "file")
        return {place: "the rows' origins" for place, it in enumerate(names[:5]) if it in own}
    index, rising = {}, set(rising)
    for place, name in enumerate(names[:-1] if any(names) else ()):
        if not (_INDEX.fullmatch(name) or (_INDEX_IF_RISING.fullmatch(name) and place in rising)):
            break
        index[place] = "the row index"
    return index


def rising_columns(sample: np.ndarray) -> list[int]:
    with np.errstate(invalid="ignore"):
        rising = (np.diff(sample, axis=0) > 0).all(axis=0) & (sample % 1 == 0).all(axis=0)
    return [int(place) for place in np.flatnonzero(rising)] if len(sample) > 2 else []


def warn_of_ids(sample: np.ndarray, labels: Sequence[str], file: str) -> None:
    """Name the columns of the first rows that count the rows, or look like their ids."""
    counters = [j for j in rising_columns(sample) if np.ptp(sample[:, j]) == len(sample) - 1]
    for place in sorted({*counters, *_id_columns(sample, labels)}):
        log.warning(
            "Warning: %s, %s %s, and is used as data. If it is an index or an id, leave it out "
            "with --columns.",
            file,
            labels[place],
            "just counts the rows" if place in counters else "has another whole number in each row",
        )


def _id_columns(sample: np.ndarray, labels: Sequence[str]) -> list[int]:
    if len(sample) < LEAST_IDS:
        return []
    with np.errstate(invalid="ignore"):
        distinct = (np.diff(np.sort(sample, axis=0), axis=0) > 0).all(axis=0)
        places = np.flatnonzero(distinct & (sample % 1 == 0).all(axis=0)).tolist()
    return [
        place
        for place in places
        if _ID.fullmatch(labels[place].removeprefix("column ").strip("'"))
        or len(sample) ** 2 > 2 * EXPECTED_TIES * np.ptp(sample[:, place])
    ]
