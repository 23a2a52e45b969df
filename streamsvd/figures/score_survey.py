"""What a figure needs of a file of scores, gathered in flat memory."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamsvd.matrices import open_source
from streamsvd.matrices.common.labels import KEPT, as_text
from streamsvd.matrices.common.source import ReadOptions
from streamsvd.matrices.table.cells import guessed_value, is_missing
from streamsvd.matrices.table.reader import TableSource
from streamsvd.pipeline.score_files import facts_of
from streamsvd.pipeline.transform import RESIDUALS
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.writing import without_guard
from streamsvd.runtime.formatting import suggestion
from streamsvd.runtime.workers import Progress

COMPONENTS = 3
# Up to this many rows are drawn one by one. Of more, this many are sampled to set the axes.
SAMPLE = 100_000
# This many rows with the largest of each measure are remembered.
EXTREMES = 200
MOST_CATEGORIES = 12
# Past this many, the rarest categories are forgotten as the file is read.
COUNTED_CATEGORIES = 10_000


class ScoreFile:
    """It is read as any table is, so it may have been through a spreadsheet."""

    def __init__(self, path: Path, colour: str | None) -> None:
        self.path = path
        with _quietly():
            source = open_source(path, ReadOptions(skip_text_columns=True))
        self.facts = facts_of(path)
        self._is_csv = isinstance(source, TableSource)
        header = list(source.header) or self._array_header(source.width)
        scores = [name for name in header if re.fullmatch(r"score_\d+", name)]
        if not scores:
            raise InputError(
                f"{path} is not a model, scores or results. Give what `streamsvd svd`, "
                "`streamsvd transform` or `streamsvd run` wrote."
            )

        self.components = min(len(scores), COMPONENTS)
        self.has_residuals = set(RESIDUALS) <= set(header)
        self.measures = [*scores[:COMPONENTS], *RESIDUALS * self.has_residuals]
        headings = {self.shown(name): name for name in header}
        self.colour = colour if colour is None else headings.get(colour, colour)
        if colour is not None and self.colour not in header:
            raise InputError(
                f"{path} has no column {colour!r}. {suggestion(colour, headings)} To add one, give "
                "`streamsvd transform` --keep."
            )

        coloured = [self.colour] if self.colour else []
        if source.header:
            own = {*scores, *RESIDUALS, "row", "page_id", "file"}
            self._naming = [name for name in header if name not in own][:4] + ["row"] * (
                "row" in header
            )
            keep = tuple(dict.fromkeys(self._naming + coloured))
            options = ReadOptions(columns=tuple(self.measures), keep=keep)
        else:
            self._naming = []
            shown = dict.fromkeys(self.measures + coloured)
            options = ReadOptions(columns=tuple(str(header.index(it) + 1) for it in shown))
            self._colour_place = list(shown).index(colour) if colour else 0
        with _quietly():
            self._source = open_source(path, options)

    def shown(self, text: str) -> str:
        """Return a heading or a label as it was before a CSV file's guard against formulas."""
        return without_guard(text) if self._is_csv else text

    def blocks(self, progress: Progress) -> Iterator[tuple[np.ndarray, Any, Any, np.ndarray]]:
        """The measures, the colouring column, the columns that name rows, and the rows' numbers."""
        done = 0
        with _quietly():
            for block in self._source.blocks():
                if block.labels is None:
                    colours = pa.array(block.rows[:, self._colour_place]) if self.colour else None
                    names = None
                else:
                    colours = block.labels[KEPT + self.colour] if self.colour else None
                    names = block.labels.select([KEPT + it for it in self._naming]).rename_columns(
                        self._naming
                    )
                yield block.rows[:, : len(self.measures)], colours, names, block.numbers
                progress(done := done + len(block.numbers), self._source.count, "rows")

    def _array_header(self, width: int) -> list[str]:
        if self.facts.get("format") != "streamsvd-scores":
            return []
        extra = RESIDUALS * self.facts.get("residuals", False)
        return [*(f"score_{j + 1}" for j in range(width - len(extra))), *extra]


class Survey:
    """One pass: an even sample of the rows, the most extreme ones, and the colours' counts."""

    def __init__(self, file: ScoreFile, progress: Progress) -> None:
        self.count = 0
        self._file = file
        self._counts: Counter[str] = Counter()
        self._is_numeric = True
        rng = np.random.default_rng(0)
        sample = extremes = None
        for values, colours, names, numbers in file.blocks(progress):
            columns = {"place": numbers, "draw": rng.random(len(values))}
            columns |= {name: values[:, j] for j, name in enumerate(file.measures)}
            table = pa.table(columns)
            if colours is not None:
                table = table.append_column("colour", colours)
                self._count(colours)
            for name in names.schema.names if names is not None else ():
                table = table.append_column(KEPT + name, names[name])
            sample = _least_draws(_joined(sample, table), SAMPLE)
            extremes = _extremes(_joined(extremes, table), file.measures)
            self.count += len(values)
        if not self.count:
            raise InputError(f"{file.path} has no rows. Write the scores again.")

        self.sample: Any = sample
        self.extremes: Any = extremes
        self.categories = self._chosen_categories()

    def values(self, table: Any) -> np.ndarray:
        return np.column_stack([table[name].to_numpy() for name in self._file.measures])

    def colours(self, column: Any) -> np.ndarray:
        """Numbers, or else places in `categories`. The place past them is for all others."""
        if self.categories is not None:
            places = pc.index_in(_text(column), pa.array(self.categories, pa.string()))
            return np.asarray(places.fill_null(len(self.categories)))
        return _numbers(column)

    def name_of(self, row: dict[str, Any]) -> str:
        """Its title, or else a kept column that tells rows apart, or else its number."""
        for name in self.sample.schema.names:
            if name.startswith(KEPT) and name != f"{KEPT}row" and row[name] not in (None, ""):
                is_telling = len(self.sample[name].unique()) > 0.9 * len(self.sample)
                if is_telling and not pa.types.is_floating(self.sample[name].type):
                    return self._file.shown(str(row[name]))
        return f"row {row.get(f'{KEPT}row', row['place'])}"

    @property
    def has_others(self) -> bool:
        return len(self._counts) > len(self.categories or ())

    def _count(self, colours: Any) -> None:
        if self._is_numeric and len(self._counts) > MOST_CATEGORIES:
            return  # It is a measurement. A later word in it is drawn as missing.
        found = pc.value_counts(_text(colours))
        words = found.field("values").to_pylist()
        self._counts.update(dict(zip(words, found.field("counts").to_pylist(), strict=True)))
        self._is_numeric &= all(is_missing(it) or _number(it) is not None for it in words[:1000])
        if len(self._counts) > COUNTED_CATEGORIES:
            self._counts = Counter(dict(self._counts.most_common(COUNTED_CATEGORIES // 2)))

    def _chosen_categories(self) -> list[str] | None:
        if self._file.colour is None or (self._is_numeric and len(self._counts) > MOST_CATEGORIES):
            return None
        common = [word for word, _ in self._counts.most_common(MOST_CATEGORIES)]
        return sorted(common, key=lambda word: (_number(word) or 0.0, self._file.shown(word)))


def _number(cell: str) -> float | None:
    return guessed_value(cell.removeprefix("'"))


def _numbers(column: Any) -> np.ndarray:
    try:
        return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    except pa.ArrowException:
        distinct = (text := _text(column)).unique()
        values = np.array([_number(cell) for cell in distinct.to_pylist()], float)
        return np.asarray(values[np.asarray(pc.index_in(text, distinct))])


def _text(column: Any) -> Any:
    return as_text(column).fill_null("")


def _joined(held: Any, table: Any) -> Any:
    return table if held is None else pa.concat_tables([held, table])


def _least_draws(table: Any, count: int) -> Any:
    if len(table) <= count:
        return table
    return table.take(np.argpartition(table["draw"].to_numpy(), count)[:count])


def _extremes(table: Any, measures: list[str]) -> Any:
    if len(table) <= 2 * EXTREMES:
        return table
    orders = (np.argpartition(table[it].to_numpy(), (EXTREMES, -EXTREMES)) for it in measures)
    return table.take(np.unique([(order[:EXTREMES], order[-EXTREMES:]) for order in orders]))


@contextmanager
def _quietly() -> Iterator[None]:
    """The reader's notices are about choosing data, which is not at issue here."""
    logger = logging.getLogger("streamsvd.matrices")
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(logging.NOTSET)
