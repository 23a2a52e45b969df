"""The one way in for a command: each input is opened once, as a matrix or as text to count."""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

from streamsvd.matrices import is_corpus, open_sources
from streamsvd.matrices.common.aligned import aligned
from streamsvd.matrices.common.row_weights import read_weights, share_weights
from streamsvd.matrices.common.source import ReadOptions, Selection, Source
from streamsvd.matrices.table.cells import decoded, is_text
from streamsvd.matrices.unsupported import DOCUMENTS_REMEDY
from streamsvd.pipeline.like import Like
from streamsvd.pipeline.states.reading import Reading
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.parts import files_under, is_parquet
from streamsvd.runtime.files.reading import is_pipe, start_of
from streamsvd.runtime.workers import Progress, open_workers, silent
from streamsvd.text.corpus.store import load_corpus
from streamsvd.text.documents import DocumentFile, form_of
from streamsvd.text.words import WordRules

log = logging.getLogger(__name__)

# Records with a text, and no other fields than these, cannot be meant as a table of numbers.
_DOCUMENT_FIELDS = {"id", "title", "url"}
# In prose, at least this share of what stands between spaces is no number.
PROSE = 0.75


@dataclass(frozen=True)
class Inputs:
    paths: Sequence[Path]
    reading: ReadOptions = field(default_factory=ReadOptions)
    weights: str | None = None  # a column, or a file
    like: Like | None = None  # whose columns the rows are to have
    words: Like | None = None  # a state's, for text when there is no `like`
    text_field: str | None = None
    document: str | None = None
    weighting: str | None = None
    workers: int | None = None  # these two are for building a corpus
    scheduler: str | None = None

    def continuing(self, earlier: Reading) -> "Inputs":
        """Return the inputs of a run with a state, whose options fill in for those left out."""
        reading = earlier.applied(self.reading, self.paths)
        if self.document:  # It says what the lines are, whatever came before.
            reading = replace(reading, earlier=Selection())
        inputs = replace(self, reading=reading, weights=self.weights or earlier.weight_column)
        if self.text_field or self.document or is_corpus(self.paths[0]):
            return inputs
        text_field = None if earlier.text_field == "text" else earlier.text_field
        return replace(inputs, text_field=text_field, document=earlier.document)

    @contextmanager
    def opened(
        self, stop: Event | None = None, progress: Progress = silent
    ) -> Iterator[list[Source]]:
        like, stop = self.like, stop or Event()
        if self._is_text():
            with TemporaryDirectory(prefix="streamsvd-") as folder:
                yield self._weighted(self._texts(Path(folder), stop, progress))
            return

        wanted = tuple(like.schema.names or ()) if like else ()
        sources = open_sources(self.paths, replace(self.reading, wanted=wanted), self.weights, stop)
        yield [aligned(source, like.schema) for source in sources] if like else sources

    def _texts(self, folder: Path, stop: Event, progress: Progress) -> list[Source]:
        """A dump, or text whose words are still to be chosen, goes through a corpus in `folder`."""
        from streamsvd.matrices.documents import DocumentSource
        from streamsvd.text.corpus.inputs import open_inputs

        like = self.like or self.words
        if like is None and (self.reading.growing or any(map(is_pipe, self.paths))):
            raise SettingError(
                f"A stream of documents needs its words in advance. {DOCUMENTS_REMEDY}"
            )
        if like is not None and not like.has_words:
            raise InputError("The model has no words to count text by. Give one of a corpus.")
        if self.reading.columns:
            raise SettingError("--columns is for tables, and the input is text. Drop it.")

        groups: list[Any] = [
            open_inputs([path], self.text_field, self.document, stop) for path in self.paths
        ]
        is_dump = not all(isinstance(files[0], DocumentFile) for files in groups)
        if is_dump or like is None:
            corpus = self._built(
                [file for files in groups for file in files], like, folder, progress
            )
            if is_dump or not self.reading.keep:
                return [corpus]
            like = Like.load(folder, None)

        words, metadata = like.schema.names or [], like.schema.metadata
        return [
            DocumentSource(path, files, self.reading, words, metadata)
            for path, files in zip(self.paths, groups, strict=True)
        ]

    def _built(
        self, files: list[Any], like: Like | None, folder: Path, progress: Progress
    ) -> Source:
        from streamsvd.matrices.corpus import CorpusSource
        from streamsvd.text.corpus.build import Build, BuildSettings
        from streamsvd.text.corpus.vocabulary import as_tokens

        rules = None
        if like is not None:
            words, recorded = like.schema.names or [], like.schema.metadata.word_rules or {}
            rules = (words if recorded else as_tokens(words, WordRules()), WordRules(**recorded))
        settings = BuildSettings(
            text_field=self.text_field,
            document=self.document,
            ignored_words=tuple(like.schema.metadata.ignored_words or ()) if like else (),
            stores_unknown=self.reading.unknown_words,
        )
        piped = any(map(is_pipe, self.paths))
        build = Build(self.paths, settings, rules, files if piped else ())
        with open_workers(self.workers, self.scheduler) as workers:
            build.run(folder, workers, progress)

        corpus = load_corpus(folder)
        log.info("%s: %s documents, over %s words.", build.name, *(f"{n:,}" for n in corpus.shape))
        source = CorpusSource(
            corpus,
            replace(
                self.reading, keep=self.reading.keep * (not isinstance(files[0], DocumentFile))
            ),
        )
        if like is not None:
            source.column_names = like.schema.names
        source.portable = False  # Other machines do not see a temporary folder.
        return source

    def _weighted(self, sources: list[Source]) -> list[Source]:
        if self.weights is not None:
            if not Path(self.weights).is_file():
                raise InputError(
                    f"--weights {self.weights} is no file. Give one weight a document."
                )
            weights = read_weights(
                Path(self.weights), lambda path: open_sources([path], ReadOptions())[0]
            )
            share_weights(sources, weights, self.weights)
        return sources

    def _is_text(self) -> bool:
        """By the options, or else by the first input."""
        like, path = self.like or self.words, self.paths[0]
        if self.text_field or self.document:
            return True
        if self.reading.columns or (like is not None and not like.has_words):
            return False
        if is_pipe(path):
            return like is not None and like.schema.metadata.has_words

        if in_folder := path.is_dir():
            files = [] if is_corpus(path) else files_under(path)
            files.sort(
                key=lambda file: file.name.lower().startswith(("readme", "licen", "dataset"))
            )
            if any(".xml" in file.name for file in files[:1000]):
                return True
            path = files[0] if files else path
        return path.is_file() and self._holds_text(path, in_folder, like is not None)

    def _holds_text(self, path: Path, in_folder: bool, is_expected: bool) -> bool:
        start = start_of(path)
        if b"<mediawiki" in start[:4096]:
            return True
        form = None
        with suppress(InputError):
            form = form_of(path, start, "text", None, in_folder)

        if form in ("lines", "file"):
            return is_expected or (not self.reading.skip_text_columns and _is_prose(start))
        if form in ("csv", "parquet", "json"):
            names = _field_names(path, form, start)
            others = names - {"text", *_DOCUMENT_FIELDS, *self.reading.keep}
            is_meant = form == "json" or is_expected or self.weighting or not others
            return bool("text" in names and is_meant and not self.reading.skip_text_columns)
        return form is not None


def _is_prose(start: bytes) -> bool:
    """The first line is left out, as it may be a table's header."""
    tokens = re.split(r"[\s,;|]+", decoded(start[: 1 << 16]).partition("\n")[2].strip())
    return len(tokens) > 3 and sum(map(is_text, tokens)) >= PROSE * len(tokens)


def _field_names(path: Path, form: str, start: bytes) -> set[str]:
    first = decoded(start).lstrip().partition("\n")[0]
    if form == "csv":
        return {name.strip(' "\r') for name in re.split(r"[,;|\t]", first)}
    if form == "parquet" and is_parquet(path):
        import pyarrow.parquet

        with suppress(OSError, pyarrow.ArrowException):
            return set(pyarrow.parquet.read_schema(path).names)
    with suppress(ValueError, TypeError):
        return set(json.loads(first))
    return {"text"} if re.search(r'"text"\s*:', first) else set()
