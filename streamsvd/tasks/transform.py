"""Turn the rows of any input into a model's scores, block by block."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from streamsvd.corpus.build import Build, BuildSettings
from streamsvd.corpus.inputs import start_of
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.scores import scores_of
from streamsvd.errors import InputError
from streamsvd.files.reading import STDIN
from streamsvd.linalg.rows import Rows, as_float
from streamsvd.matrices import is_corpus, open_source
from streamsvd.matrices.common.source import NO_ID, Label, Source
from streamsvd.text.documents import form_of
from streamsvd.text.words import WordRules
from streamsvd.workers import Progress, Workers

log = logging.getLogger(__name__)


class Scores(NamedTuple):
    source: Source
    numbers: np.ndarray
    labels: list[Label]  # empty unless some input is labelled
    values: np.ndarray
    skipped: int


def score(model: Model, sources: Sequence[Source], progress: Progress) -> Iterator[Scores]:
    aligners = [_aligner(model, source) for source in sources]
    labelled, done = any(source.labelled for source in sources), 0
    counts = [source.count for source in sources]
    total, vectors = (
        None if None in counts else sum(filter(None, counts)),
        np.asfortranarray(model.vectors),
    )
    for source, align in zip(sources, aligners, strict=True):
        titles, first = source.all_labels(), 0
        for block in source.blocks():
            count = len(block.numbers) + block.skipped
            labels = list(islice(titles, count)) or [(NO_ID, "")] * count * labelled
            labels = [labels[row - first] for row in block.numbers.tolist()] if labelled else []
            rows = model.weighting.apply(align(as_float(block.rows)), source.name)
            yield Scores(
                source, block.numbers, labels, scores_of(rows, vectors, model.mean), block.skipped
            )
            first, done = first + count, done + count
            progress(done, total, "rows")


def _aligner(model: Model, source: Source) -> Callable[[Rows], Rows]:
    """From the source's columns to the model's: by name if both have names, and else by place."""
    from scipy.sparse import csr_array

    d = model.vectors.shape[1]
    source.conform(d, model.notes)
    rules = (model.notes.get("word_rules"), source.notes.get("word_rules"))
    if None not in rules and rules[0] != rules[1]:
        log.warning(
            "Warning: %s was counted by other word rules than the model's corpus. Give its text "
            "to `transform` instead, to count it the same way.",
            source.name,
        )
    places = _places(model, source)
    as_weighted = csr_array if model.weighting.scheme != "counts" else lambda rows: rows
    if places is None:
        return as_weighted
    known = np.flatnonzero(places >= 0)
    selector = csr_array((np.ones(len(known)), (known, places[known])), (source.width, d))
    return lambda rows: as_float(as_weighted(rows @ selector))


def _places(model: Model, source: Source) -> np.ndarray | None:
    """The model's column for each of the source's, or -1. None if they are the same."""
    ours, theirs, d = model.columns, source.column_names, model.vectors.shape[1]
    if not ours or not theirs:
        if source.width > d and "first_index" in source.notes:
            log.info("%s: leaving out the features past the model's %d.", source.name, d)
            return np.append(np.arange(d), np.full(source.width - d, -1))
        if source.width != d:
            raise InputError(
                f"{source.name} has {source.width:,} columns, and the model has {d:,}. Without "
                "names on both sides they must be the same: choose them with --columns."
            )
        if ours or theirs:
            log.info("%s: columns are matched by place, as one side has no names.", source.name)
        return None
    if ours == theirs:
        return None
    index = {name: place for place, name in enumerate(ours)}
    absent = sorted(set(ours) - set(theirs), key=index.__getitem__)
    if len(absent) == len(index) or (absent and not (source.sparse or model.notes.get("sparse"))):
        raise InputError(
            f"{source.name} has no column {absent[0]!r}, which the model needs. Give a table with "
            "the model's columns, in any order. `streamsvd info MODEL` lists them."
        )
    if len(index) < len(ours) or len(set(theirs)) < len(theirs):
        raise InputError(
            f"{source.name} or the model has two columns of one name, so they cannot be matched. "
            "Give the same columns in the same order."
        )
    if absent:
        having = f"{d - len(absent):,} of the model's {d:,}"
        log.info("%s has %s columns. The rest count as zero.", source.name, having)
    return np.array([index.get(name, -1) for name in theirs])


def is_text(model: Model, paths: Sequence[Path], field: str | None) -> bool:
    """Whether the inputs are to be counted first. Only a model of words can take text."""
    if not (model.columns and model.notes.get("sparse")):
        return False
    path, of_corpus = paths[0], "word_rules" in model.notes
    if path == STDIN or not path.is_file():
        return of_corpus and (path == STDIN or (path.exists() and not is_corpus(path)))
    start = start_of(path)
    form = form_of(path, start, field or "text", None, False)
    return b"<mediawiki" in start or (
        form is not None and (of_corpus or form not in ("csv", "parquet"))
    )


@contextmanager
def counted_text(
    model: Model,
    paths: Sequence[Path],
    settings: BuildSettings,
    workers: Workers,
    progress: Progress,
) -> Iterator[list[Source]]:
    """The texts as a temporary corpus, counted by the model's words and rules."""
    rules = WordRules(**model.notes.get("word_rules", {}))
    build = Build(paths, settings, like=(model.columns or [], rules))
    with TemporaryDirectory(prefix="streamsvd-") as folder:
        build.run(Path(folder), workers, progress)
        yield [open_source(Path(folder))]
