"""Which columns of a table are its data, and telling the user which they were."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamsvd.errors import InputError, SettingError, suggestion
from streamsvd.matrices.common.source import ReadOptions, column_label

log = logging.getLogger(__name__)

TEXT_REMEDY = "Add --skip-text-columns, or choose the columns with --columns."
SHOWN = 12
SAMPLE_ROWS = 200  # The first rows, from which a table's columns are judged.

# What pandas, R and Dask call a row index, when it comes first.
_INDEX = re.compile(
    r"|Unnamed: 0(\.\d+)*|row[._]?names|\.\.\.1|__index_level_\d+__|__null_dask_index__"
)
_INDEX_IF_RISING = re.compile(r"index|level_0|X(\.\d+)?")


@dataclass(frozen=True)
class Columns:
    """What a file's header and first rows show. Columns go by their places, from 0."""

    names: Sequence[str]  # empty strings if there is no header
    text: Mapping[int, str] = field(default_factory=dict)  # where each shows that it is not numeric
    aside: Mapping[int, str] = field(default_factory=dict)  # what each is, if it is not data
    packed: Sequence[int] = ()  # those whose cells are lists of numbers, written as text

    def choose(self, options: ReadOptions, file: str) -> list[int]:
        """The places to read, with any column of weights last."""
        weights = [] if (item := options.weight_column) is None else self._weight(item, file)
        chosen = [place for item in options.columns for place in self._places(item, file)]
        if len(set(chosen)) < len(chosen):
            raise SettingError("--columns names a column twice. List each once.")
        chosen = chosen or self._wanted(options.wanted) or self._unasked(weights, file)
        chosen = [place for place in chosen if place not in weights]
        self._refuse_unfit([*chosen, *weights], options, file)
        if unfit := [place for place in chosen if place in self.text]:
            log.info("%s: leaving out the text in %s.", file, self._listed(unfit))
        if len(unfit) == len(chosen):
            raise InputError(f"{file} has no column of numbers. Give a numeric matrix.")
        return [place for place in chosen if place not in self.text] + weights

    def announce(self, chosen: list[int], options: ReadOptions, file: str, header: str) -> None:
        data = chosen[:-1] if options.weight_column is not None else chosen
        weights = f", weighted by {self._listed(chosen[-1:])}" * (len(data) < len(chosen))
        count = f"{len(data):,} of {len(self.names):,} columns"
        log.info("%s: using %s (%s)%s%s.", file, count, self._listed(data, ""), weights, header)

    def _unasked(self, weights: list[int], file: str) -> list[int]:
        aside = {place: kind for place, kind in self.aside.items() if place not in weights}
        for kind in dict.fromkeys(aside.values()):
            listed = self._listed(place for place in aside if aside[place] == kind)
            log.info("%s: leaving out %s, %s. --columns can ask for it.", file, kind, listed)
        return [place for place in range(len(self.names)) if place not in aside]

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


def index_columns(names: Sequence[str], rising: Iterable[int]) -> dict[int, str]:
    """The leading columns that are a row index. `rising` are those with rising whole numbers."""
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


def warn_of_counters(sample: np.ndarray, labels: Sequence[str], file: str) -> None:
    """Name the columns of the first rows that go up by one from row to row."""
    for place in rising_columns(sample):
        if sample[-1, place] - sample[0, place] == len(sample) - 1:
            log.warning(
                "Warning: %s, %s just counts the rows, and is used as data. If it is an index or "
                "an id, leave it out with --columns.",
                file,
                labels[place],
            )
