"""Open a command's inputs as sources of rows, and detect whether they are matrices or text.

Text becomes a bag of words. If its vocabulary is known, documents are tokenised as they are read.
Otherwise, and for any Wikipedia dump, a temporary corpus is built first.
"""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import TYPE_CHECKING

from streamsvd.matrices import is_corpus, open_source, open_sources
from streamsvd.matrices.common.aligned import align_to_model
from streamsvd.matrices.common.read_options import ReadOptions, Selection
from streamsvd.matrices.common.row_weights import assign_weights, read_weights
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.stores.detection import is_store
from streamsvd.matrices.table.cells import decode_text, is_text
from streamsvd.matrices.unsupported import DOCUMENTS_REMEDY
from streamsvd.pipeline.feature_space import FeatureSpace
from streamsvd.pipeline.states.recorded_options import RecordedOptions
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.locations import Location, Url
from streamsvd.runtime.files.parts import files_under, is_parquet
from streamsvd.runtime.files.reading import is_pipe, read_text_start
from streamsvd.runtime.skipped_rows import SkippedRows
from streamsvd.runtime.workers import Progress, no_progress, open_workers
from streamsvd.text.corpus.store import load_corpus
from streamsvd.text.documents import DocumentFile, detect_form
from streamsvd.text.records import RecordRules
from streamsvd.text.words import WordRules

if TYPE_CHECKING:
    from streamsvd.matrices.corpus import CorpusSource
    from streamsvd.text.wiki.dump import DumpFile

log = logging.getLogger(__name__)

# Records that have "text" and no fields but these cannot be meant as a table of numbers.
_DOCUMENT_FIELDS = {"text", "id", "title", "url"}
# Files whose names start like this describe a data set, so they say nothing of its format.
_DESCRIPTION_FILES = ("readme", "licen", "dataset")
# A file is prose if at least this fraction of its tokens are not numbers.
MIN_PROSE_FRACTION = 0.75


@dataclass(frozen=True)
class InputSpec:
    """The paths of a command's inputs, and the options that say how to open them."""

    paths: Sequence[Location]
    read_options: ReadOptions = field(default_factory=ReadOptions)
    weights: str | None = None  # the name of a column, or the path of a file
    like: FeatureSpace | None = None  # the columns to which the rows are aligned
    state_vocabulary: FeatureSpace | None = None  # a resumed state's, used if there is no `like`
    text_field: str | None = None
    document: str | None = None  # "line" or "file": what one document of plain text is
    weighting: str | None = None  # serves here only as a hint that the input is text
    workers: int | None = None  # the processes that build a temporary corpus
    scheduler: str | None = None  # the Dask cluster that builds it instead

    def with_recorded_options(self, recorded: RecordedOptions) -> "InputSpec":
        """Return a copy in which a state's recorded options fill in for those that were omitted."""
        read_options = recorded.fill_in(self.read_options, self.paths)
        if self.document:  # An explicit --document overrides the recorded format.
            read_options = replace(read_options, earlier=Selection())
        weights = self.weights or recorded.weight_column
        inputs = replace(self, read_options=read_options, weights=weights)
        if self.text_field or self.document or is_corpus(self.paths[0]):
            return inputs
        # Passing the default field explicitly would force the input to be read as text.
        text_field = None if recorded.text_field == "text" else recorded.text_field
        return replace(inputs, text_field=text_field, document=recorded.document)

    @contextmanager
    def opened(
        self, stop: Event | None = None, progress: Progress = no_progress
    ) -> Iterator[list[Source]]:
        """Yield the sources, and delete any temporary corpus on exit. `stop` ends a pipe early."""
        stop = stop or Event()
        if self._is_text():
            with TemporaryDirectory(prefix="streamsvd-") as folder:
                sources = self._open_text(Path(folder), stop, progress)
                self._attach_document_weights(sources)
                yield sources
            return

        like = self.like
        wanted = tuple(like.schema.names or ()) if like else ()
        options = replace(self.read_options, wanted=wanted)
        sources = open_sources(self.paths, options, self.weights, stop)
        if like:
            sources = [align_to_model(source, like.schema) for source in sources]
        yield sources

    def _open_text(self, folder: Path, stop: Event, progress: Progress) -> list[Source]:
        """Return sources of word counts, after building a corpus in `folder` if one is needed."""
        from streamsvd.matrices.documents import DocumentSource
        from streamsvd.text.corpus.inputs import open_inputs, split_by_kind

        like = self.like or self.state_vocabulary
        if like is None and (self.read_options.growing or any(map(is_pipe, self.paths))):
            raise SettingError(
                f"A stream of documents needs its words in advance. {DOCUMENTS_REMEDY}"
            )
        if like is not None and not like.has_vocabulary:
            raise InputError(
                "The model has no vocabulary, so it cannot be used on text. Give the model of a "
                "corpus."
            )
        if self.read_options.columns:
            raise SettingError("--columns is for tables, and the input is text. Drop it.")

        options = self.read_options
        pipe_form = options.earlier.form if options.may_start_badly else ""
        rules = RecordRules(
            options.skip_bad_rows, options.positioned, options.header is not False, pipe_form
        )
        files_by_path = [
            open_inputs([path], self.text_field, self.document, stop, rules) for path in self.paths
        ]
        dumps, documents = split_by_kind([file for files in files_by_path for file in files])
        if dumps or like is None:
            corpus = self._build_corpus(dumps or documents, like, folder, progress)
            if dumps or not (options.keep or corpus.corpus.manifest.get("bad_records")):
                return [corpus]
            # A corpus lacks the --keep fields, and has no gaps in its row numbers for bad records.
            # So read the documents again with its vocabulary.
            like = FeatureSpace.load(folder, None)

        words = like.schema.names or []
        metadata = like.schema.metadata
        return [
            DocumentSource(
                path, _document_files(files), options.for_input(path, self.paths), words, metadata
            )
            for path, files in zip(self.paths, files_by_path, strict=True)
        ]

    def _build_corpus(
        self,
        files: Sequence["DumpFile"] | Sequence[DocumentFile],
        like: FeatureSpace | None,
        folder: Path,
        progress: Progress,
    ) -> "CorpusSource":
        """Build a corpus of `files` in `folder`, with the vocabulary of `like` if there is one."""
        from streamsvd.matrices.corpus import CorpusSource
        from streamsvd.text.corpus.build import BuildSettings, CorpusBuilder

        settings = BuildSettings(
            text_field=self.text_field,
            document=self.document,
            ignored_words=tuple(like.schema.metadata.ignored_words or ()) if like else (),
            stores_unknown=self.read_options.unknown_words,
            skip_bad_rows=self.read_options.skip_bad_rows,
        )
        vocabulary = None if like is None else _vocabulary_and_rules(like)
        # The builder opens files again by their paths, but a pipe must be handed over open.
        open_files = files if any(map(is_pipe, self.paths)) else ()
        skipped = SkippedRows(is_quiet=True)  # The run's own passes report the bad records.
        builder = CorpusBuilder(self.paths, settings, vocabulary, open_files, skipped)
        with open_workers(self.workers, self.scheduler) as workers:
            builder.run(folder, workers, progress)

        corpus = load_corpus(folder)
        documents, words = corpus.shape
        log.info("%s: %s documents, over %s words.", builder.name, f"{documents:,}", f"{words:,}")
        options = self.read_options
        if isinstance(files[0], DocumentFile):  # Kept fields come from the documents themselves.
            options = replace(options, keep=())
        source = CorpusSource(corpus, options)
        if like is not None:
            source.column_names = like.schema.names
        source.portable = False  # Other machines cannot see a temporary folder.
        return source

    def _attach_document_weights(self, sources: list[Source]) -> None:
        """Give the sources the weights of `--weights`, which for text must name a file."""
        if self.weights is None:
            return
        if not Path(self.weights).is_file():
            raise InputError(
                f"--weights {self.weights} is not a file. Give a file with one weight for each "
                "document."
            )
        weights = read_weights(Path(self.weights), open_source, self.read_options.skip_bad_rows)
        assign_weights(sources, weights, self.weights)

    def _is_text(self) -> bool:
        """Return whether the inputs are text, judging by the options and the first input."""
        like = self.like or self.state_vocabulary
        if self.text_field or self.document:
            return True
        if self.read_options.columns or (like is not None and not like.has_vocabulary):
            return False
        path = self.paths[0]
        if isinstance(path, Url):
            from streamsvd.matrices.urls import parquet_column_names

            return self._has_documents("parquet", parquet_column_names(path), like is not None)
        if is_pipe(path):
            return like is not None and like.schema.metadata.has_words
        if is_store(path):
            return False

        in_folder = path.is_dir()
        if in_folder:
            files = [] if is_corpus(path) else files_under(path)
            files.sort(key=lambda file: file.name.lower().startswith(_DESCRIPTION_FILES))
            if any(".xml" in file.name for file in files[:1000]):
                return True
            if files:
                path = files[0]
        return path.is_file() and self._file_is_text(path, in_folder, expects_text=like is not None)

    def _file_is_text(self, path: Path, in_folder: bool, expects_text: bool) -> bool:
        """Return whether a file is a dump or documents, judging by its first bytes.

        `expects_text` is true if a vocabulary was supplied, which settles an ambiguous file.
        """
        start = read_text_start(path)
        if b"<mediawiki" in start[:4096]:
            return True
        form = None
        skips_bad = self.read_options.skip_bad_rows
        with suppress(InputError):
            form = detect_form(path, start, "text", None, in_folder, skips_bad)
        if form == "json" and skips_bad and re.search(rb'"text"\s*:', start):
            return True  # The first record may be a bad one, so any record's text will do.

        wants_table = self.read_options.skip_text_columns
        if form in ("lines", "file"):
            return expects_text or (not wants_table and _is_prose(start))
        if form in ("csv", "parquet", "json"):
            return self._has_documents(form, _field_names(path, form, start), expects_text)
        return form is not None

    def _has_documents(self, form: str, names: set[str], expects_text: bool) -> bool:
        """Return whether CSV, Parquet or JSON records with these field names are documents."""
        if "text" not in names or self.read_options.skip_text_columns:
            return False
        has_other_data = bool(names - {*_DOCUMENT_FIELDS, *self.read_options.keep})
        return form == "json" or expects_text or bool(self.weighting) or not has_other_data


def _document_files(files: Sequence["DumpFile | DocumentFile"]) -> list[DocumentFile]:
    return [file for file in files if isinstance(file, DocumentFile)]


def _vocabulary_and_rules(like: FeatureSpace) -> tuple[list[str], WordRules]:
    """Return the words to count, and the rules that tokenise the text.

    If no rules were recorded, the words are normalised to match the default rules.
    """
    from streamsvd.text.corpus.vocabulary import normalise_column_names

    words = like.schema.names or []
    if rules := like.schema.metadata.word_rules:
        return words, WordRules(**rules)
    return normalise_column_names(words, WordRules()), WordRules()


def _is_prose(start: bytes) -> bool:
    """Return whether a file starts with mostly words, ignoring a possible header line."""
    after_first_line = decode_text(start[: 1 << 16]).partition("\n")[2]
    tokens = re.split(r"[\s,;|]+", after_first_line.strip())
    return len(tokens) > 3 and sum(map(is_text, tokens)) >= MIN_PROSE_FRACTION * len(tokens)


def _field_names(path: Path, form: str, start: bytes) -> set[str]:
    """Return the field names of a CSV, Parquet or JSON Lines file that begins with `start`."""
    first_line = decode_text(start).lstrip().partition("\n")[0]
    if form == "csv":
        return {name.strip(' "\r') for name in re.split(r"[,;|\t]", first_line)}
    if form == "parquet" and is_parquet(path):
        import pyarrow.parquet

        with suppress(OSError, pyarrow.ArrowException):
            return set(pyarrow.parquet.read_schema(path).names)
    with suppress(ValueError, TypeError):
        return set(json.loads(first_line))
    # The first record may be longer than `start`, and so fail to parse.
    return {"text"} if re.search(r'"text"\s*:', first_line) else set()
