"""Build a corpus from a Wikipedia dump or from documents, in parallel and resumably.

A build has three stages:

1. Workers count each segment of the input into a *piece*: a file of word counts over a vocabulary
   of its own (`pieces`).
2. The main process takes the pieces in order. It counts the pages that span two segments (`seams`),
   selects the rows and totals the words (`aggregator`), and chooses the columns (`vocabulary`).
3. Workers convert the pieces to shards over those columns (`shards`), and replacing the manifest
   commits them (`writer`).

Pieces do not depend on the workers, so any number of workers gives the same corpus, and an
interrupted build can reuse its finished pieces.
"""

import json
import logging
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from streamsvd.runtime.errors import DamagedInput, InputError, SettingError
from streamsvd.runtime.files.archive import open_arrays
from streamsvd.runtime.files.compression import warn_of_trailing_bytes
from streamsvd.runtime.files.locations import Location
from streamsvd.runtime.files.writing import write_json
from streamsvd.runtime.jit.warming import precompile
from streamsvd.runtime.machine import core_count
from streamsvd.runtime.skipped_rows import SkippedRows
from streamsvd.runtime.workers import Progress, Workers, no_progress
from streamsvd.text.corpus import warming
from streamsvd.text.corpus.aggregator import PieceAggregator
from streamsvd.text.corpus.inputs import open_inputs
from streamsvd.text.corpus.manifest import BuildOptionsJson, BuildRecipe, TextProvenance, Truncation
from streamsvd.text.corpus.pieces import MadePiece, PieceTask, Rules, make_piece
from streamsvd.text.corpus.seams import PieceStitcher
from streamsvd.text.corpus.shards import ShardWords, make_shard, plan_shards
from streamsvd.text.corpus.store import Corpus, load_corpus
from streamsvd.text.corpus.vocabulary import read_dictionary, read_stop_words
from streamsvd.text.corpus.writer import commit_corpus, lock_corpus_folder
from streamsvd.text.documents import DocumentFile, read_batches
from streamsvd.text.records import RecordRules
from streamsvd.text.wiki.checksums import verify_checksums
from streamsvd.text.wiki.dump import DumpFile
from streamsvd.text.words import WordRules
from streamsvd.text.wordtable import to_word_lines

log = logging.getLogger(__name__)

DEFAULT_VOCAB_SIZE = 100_000  # words, as in the paper


@dataclass(frozen=True)
class BuildSettings:
    """The options of a build. Most are flags of `streamsvd build-bow`."""

    vocab_size: int | None = None  # by default 100,000, or the whole of a dictionary
    dictionary: Path | None = None  # a word list that fixes the columns
    parser: str = "fast"  # or "mwparserfromhell"
    namespaces: tuple[int, ...] = (0,)  # the namespaces whose pages become rows
    max_articles: int | None = None
    allow_truncated: bool = False  # whether to keep the pages before any damage, instead of failing
    segment_bytes: int | None = None  # by default, chosen from the file's size
    language: str | None = None  # by default, the dump's
    text_field: str | None = None  # the field of a record that has its text; by default "text"
    document: str | None = None  # whether a plain-text document is a "line" or a "file"
    stop_words: Path | None = None
    # The limits on document frequency. An int is a number of documents, and a float is a fraction.
    min_df: int | float | None = None
    max_df: int | float | None = None
    ignored_words: tuple[str, ...] = ()  # the words that a model's corpus left out on purpose
    stores_unknown: bool = False  # whether to store the counts of out-of-vocabulary words
    skip_bad_rows: bool = False  # whether to leave out the documents that cannot be read


class CorpusBuilder:
    """One build of a corpus. Creating it opens and validates the inputs, and `run` does the work.

    `fixed_vocabulary` gives the words and the tokenizer of a model, so that the new corpus has the
    same columns. `files` are the inputs if they are already open, since a pipe opens only once.
    The bad records that the build skips are reported to `skipped`.
    """

    def __init__(
        self,
        paths: Sequence[Location],
        settings: BuildSettings,
        fixed_vocabulary: tuple[list[str], WordRules] | None = None,
        files: Sequence[DumpFile] | Sequence[DocumentFile] = (),
        skipped: SkippedRows | None = None,
    ) -> None:
        self.settings = settings
        self._input_folders = [path for path in paths if isinstance(path, Path) and path.is_dir()]
        self.skipped = skipped or SkippedRows()
        rules = RecordRules(skip_bad=settings.skip_bad_rows)
        self.files = files or open_inputs(
            paths, settings.text_field, settings.document, rules=rules
        )
        self._dump_files = [file for file in self.files if isinstance(file, DumpFile)]
        self.name = _data_set_name(self.files, _folders_among(paths, self.files))

        self._dictionary: list[str] | None = None  # the columns' words, if they are fixed
        if fixed_vocabulary is None:
            self._word_rules = WordRules(self._language())
        else:
            self._dictionary, self._word_rules = fixed_vocabulary
        if settings.dictionary is not None:
            words = read_dictionary(settings.dictionary, self._word_rules)
            self._dictionary = words[: settings.vocab_size]

        self._stop_words: list[str] = []
        if settings.stop_words is not None:
            self._stop_words = read_stop_words(settings.stop_words, self._word_rules)
        if self._dictionary and self._has_frequency_limits:
            raise SettingError("--dictionary fixes the words. Drop it, or --min-df and --max-df.")

    def _language(self) -> str:
        """Return the language of the settings or the dump, with no region: "zh" for "zh-TW"."""
        dump_language = self._dump_files[0].header.language if self._dump_files else ""
        return re.split("[-_]", self.settings.language or dump_language)[0].lower()

    @property
    def _has_frequency_limits(self) -> bool:
        return self.settings.min_df is not None or self.settings.max_df is not None

    @property
    def _ignores_words(self) -> bool:
        """Whether any setting leaves words out on purpose, so that they do not count as unknown."""
        if self._stop_words or self.settings.ignored_words:
            return True
        return self.settings.max_df is not None

    def load_if_up_to_date(self, folder: Path) -> Corpus | None:
        """Return the corpus in `folder` if it is intact and up to date for this build, or None."""
        with suppress(InputError):
            corpus = load_corpus(folder)
            if self._is_up_to_date(corpus):
                for shard in corpus.shards:
                    shard.check()
                return corpus
        return None

    def _is_up_to_date(self, corpus: Corpus) -> bool:
        manifest = corpus.manifest
        if not self._recipe().matches(manifest):
            return False
        if manifest.get("truncated") and not self.settings.allow_truncated:
            return False
        if manifest.get("bad_records"):
            rejects = self.skipped.rejects
            if not self.settings.skip_bad_rows or (rejects is not None and rejects.is_empty):
                return False
        # Earlier releases did not list the ignored words, which residuals need.
        if self._ignores_words != ("ignored_words" in manifest):
            return False
        return all(file.size is not None for file in self.files)  # A pipe cannot be compared.

    def run(self, folder: Path, workers: Workers, progress: Progress = no_progress) -> Corpus:
        """Build the corpus in `folder`, or resume an interrupted build, and return the corpus."""
        aggregator = PieceAggregator(
            self.settings.max_articles,
            count_words=self._dictionary is None,
            deduplicate=bool(self._dump_files),
        )
        for input_folder in self._input_folders:
            verify_checksums(input_folder)

        with lock_corpus_folder(folder) as work_folder:
            self._discard_stale_pieces(work_folder)
            self._load_kernels(workers)

            truncations = []
            if not self._dump_files:
                self._count_documents(work_folder, aggregator, workers, progress)
            for file in self._dump_files:
                if aggregator.is_full:
                    break
                truncation = self._count_dump_file(file, work_folder, aggregator, workers, progress)
                if truncation is not None:
                    truncations.append(truncation)

            # This is read first, because choosing the vocabulary zeroes the excluded words.
            distinct_words = None if self._dictionary else aggregator.word_totals.distinct
            vocabulary, ignored = self._vocabulary_and_ignored_words(aggregator)

            words = ShardWords(
                to_word_lines(vocabulary), to_word_lines(ignored), self.settings.stores_unknown
            )
            tasks = list(plan_shards(work_folder, aggregator.selections, words))
            shards = []
            for shard in workers.map(make_shard, tasks):
                shards.append(shard)
                progress(len(shards), len(tasks), "shards")

            provenance = TextProvenance(
                self.name,
                self._recipe(),
                truncated=truncations,
                ignored_words=ignored if self._ignores_words else None,
                pages=aggregator.page_counts(),
                distinct_words=distinct_words,
                bad_records=self.skipped.bad,
            )
            self.skipped.commit()
            return commit_corpus(folder, shards, vocabulary, provenance)

    def _count_dump_file(
        self,
        file: DumpFile,
        work_folder: Path,
        aggregator: PieceAggregator,
        workers: Workers,
        progress: Progress,
    ) -> Truncation | None:
        """Count one file of a dump into the aggregator. Return where it was truncated, or None."""
        settings = self.settings
        file_index = self._dump_files.index(file)
        rules = Rules(
            file.header.namespaces, settings.namespaces, settings.parser, self._word_rules
        )
        tasks = (
            PieceTask(segment, rules, work_folder / f"piece-{file_index}-{index}.npz")
            for index, segment in enumerate(file.segments(settings.segment_bytes))
        )
        sizes = [dump_file.size or 0 for dump_file in self._dump_files]
        bytes_before = sum(sizes[:file_index])
        total_bytes = sum(sizes) or None  # unknown for a pipe

        stitcher = PieceStitcher(rules, aggregator)
        reused_count = 0
        try:
            with closing(workers.map(make_piece, tasks)) as pieces:
                for path, was_reused, _ in pieces:
                    if was_reused:
                        reused_count += 1
                    stitcher.add(path)
                    note = f"{aggregator.articles:,} articles"
                    progress(bytes_before + stitcher.position, total_bytes, note)
                    if aggregator.is_full:
                        return None
            stitcher.finish()
            if stitcher.has_trailing_bytes:
                warn_of_trailing_bytes(file.name)
        except DamagedInput as damage:
            if not aggregator.is_full:  # Damage after the last wanted article does not matter.
                return self._truncate_or_raise(file, damage, stitcher.position, aggregator)
        finally:
            if reused_count:
                log.info(
                    "%s: kept %d finished pieces from an earlier run.", file.name, reused_count
                )
        return None

    def _count_documents(
        self, work_folder: Path, aggregator: PieceAggregator, workers: Workers, progress: Progress
    ) -> None:
        """Count all the files of documents into the aggregator."""
        files = [file for file in self.files if isinstance(file, DocumentFile)]
        rules = Rules({}, (), "fast", self._word_rules)  # Only the word rules apply to documents.
        threads = min(workers.count, core_count())
        tasks = (
            PieceTask(
                batch, rules, work_folder / f"piece-0-{index}.npz", self.settings.skip_bad_rows
            )
            for index, batch in enumerate(read_batches(files, threads))
        )

        reused_count = 0
        with closing(workers.map(make_piece, tasks)) as pieces:
            numbered = _numbered_in_order(pieces)
            for path, was_reused, _ in self.skipped.watch(numbered, lambda piece: piece.tallies):
                if was_reused:
                    reused_count += 1
                with open_arrays(path) as piece:
                    aggregator.add(path, piece)
                progress(aggregator.articles, None, "documents")
                if aggregator.is_full:
                    break
        if reused_count:
            log.info("Kept %d finished pieces from an earlier run.", reused_count)

    def _truncate_or_raise(
        self, file: DumpFile, damage: DamagedInput, position: int, aggregator: PieceAggregator
    ) -> Truncation:
        """Warn of damage near byte `position` of a file, and return its record for the manifest.

        Raise `InputError` instead if truncation is not allowed, or if there are no articles yet.
        """
        articles = aggregator.articles
        problem = f"{file.name}: {damage}, near byte {position:,}, after {articles:,} articles"
        if not self.settings.allow_truncated or not articles:
            if aggregator.last_title:
                problem += f" (the last was {aggregator.last_title!r})"
            remedy = "Download the dump again"
            if articles:
                remedy += ", or add --allow-truncated to keep those"
            raise InputError(f"{problem}. {remedy}.") from damage

        log.warning("%s. Keeping the complete pages before that.", problem)
        return Truncation(file=file.path.name, byte=position, cause=str(damage), articles=articles)

    def _vocabulary_and_ignored_words(
        self, aggregator: PieceAggregator
    ) -> tuple[list[str], list[str]]:
        """Return the words of the columns, and the sorted words that are left out on purpose.

        Raise `InputError` if there are no rows, or if the settings leave no columns.
        """
        input_name = self.files[0].name
        if len(self.files) > 1:
            input_name += " and the other parts"
        self._require_rows(aggregator, input_name)
        if not any(selection.nonzeros for selection in aggregator.selections):
            log.warning("%s: no article contains a word, so every row is zero.", input_name)

        words, too_common = self._choose_words(aggregator)
        if not words and (self._stop_words or self._has_frequency_limits):
            raise InputError(
                f"{input_name}: no word is left. Lower --min-df, raise --max-df (1.0 is all the "
                "documents, and 1 is one), or give fewer --stop-words."
            )
        return words, sorted({*self._stop_words, *too_common, *self.settings.ignored_words})

    def _require_rows(self, aggregator: PieceAggregator, input_name: str) -> None:
        """Raise `InputError` if no row was selected. For a dump, say which pages were skipped."""
        if aggregator.articles:
            return
        if not self._dump_files:
            raise InputError(
                f"{input_name} is empty: there are no documents. Give a file with some."
            )
        skipped = ", ".join(
            f"{count:,} {status.replace('_', ' ')}"
            for status, count in aggregator.page_counts().items()
            if count
        )
        raise InputError(
            f"{input_name}: there are no articles (pages: {skipped or 'none'}). "
            "Give a pages-articles dump, or choose other pages with --namespace."
        )

    def _choose_words(self, aggregator: PieceAggregator) -> tuple[list[str], list[str]]:
        """Return the words of the columns, and the words that `max_df` excludes."""
        if self._dictionary:
            stop_words = set(self._stop_words)
            return [word for word in self._dictionary if word not in stop_words], []

        settings = self.settings
        totals = aggregator.word_totals
        totals.exclude(self._stop_words)
        too_common = []
        if self._has_frequency_limits:
            min_df = 0 if settings.min_df is None else settings.min_df
            max_df = 1.0 if settings.max_df is None else settings.max_df
            too_common = totals.limit_document_frequency(
                _as_document_count(min_df, aggregator.articles),
                _as_document_count(max_df, aggregator.articles),
                aggregator.open_pieces(),
            )
        return totals.most_frequent(settings.vocab_size or DEFAULT_VOCAB_SIZE), too_common

    def _recipe(self) -> BuildRecipe:
        """Return the input files and the settings, as the manifest records them."""
        settings = self.settings
        options: BuildOptionsJson = {
            "vocab_size": settings.vocab_size or DEFAULT_VOCAB_SIZE,
            "dictionary_crc32": None,
            "parser": settings.parser,
            "namespaces": list(settings.namespaces),
            "max_articles": settings.max_articles,
        }
        if self._dictionary:
            options["vocab_size"] = len(self._dictionary)
            options["dictionary_crc32"] = _crc32_of_words(self._dictionary)
        if settings.min_df is not None:
            options["min_df"] = repr(settings.min_df)
        if settings.max_df is not None:
            options["max_df"] = repr(settings.max_df)
        if self._stop_words:
            options["stop_words_crc32"] = _crc32_of_words(self._stop_words)

        sources = [file.describe() for file in self.files]
        return BuildRecipe(sources, self._word_rules.to_json(), settings.text_field, options)

    def _discard_stale_pieces(self, work_folder: Path) -> None:
        """Delete the pieces of an unfinished build that had other inputs or options.

        Correctness does not depend on this, since a piece is reused only if its stamp matches. It
        frees the disk space early, and tells the user why the build starts again.
        """
        plan_path = work_folder / "plan.json"
        plan = [self._recipe().sources, self.settings.parser, list(self.settings.namespaces)]
        with suppress(FileNotFoundError, ValueError):
            if json.loads(plan_path.read_bytes()) != plan:
                log.info(
                    "The dump or the options changed since the unfinished build: starting over."
                )
                for piece in work_folder.glob("piece-*"):
                    piece.unlink()
        write_json(plan_path, plan)

    def _load_kernels(self, workers: Workers) -> None:
        """Compile the build's kernels in parallel, and load them once here, not in each worker."""
        warm_ups = []
        if self._dump_files:
            warm_ups.append(warming.warm_scanner)
        warm_ups.append(warming.warm_word_counting)
        if any(map(_uses_bzip2_kernels, self.files)):
            warm_ups.insert(1, warming.warm_bzip2)
        if not workers.remote:
            precompile(warm_ups, load=True)


def _numbered_in_order(pieces: Iterable[MadePiece]) -> Iterator[MadePiece]:
    """Yield pieces of documents with their rows numbered across all of them."""
    record_count = 0
    for piece in pieces:
        (tally,) = piece.tallies
        yield piece._replace(tallies=(tally.shifted(record_count),))
        record_count += tally.stop_row


def _as_document_count(limit: int | float, document_count: int) -> float:
    """Convert `min_df` or `max_df` to a number of documents. A float is a fraction of them all."""
    return limit * document_count if isinstance(limit, float) else limit


def _crc32_of_words(words: Sequence[str]) -> int:
    return zlib.crc32(to_word_lines(words).data)


def _uses_bzip2_kernels(file: DumpFile | DocumentFile) -> bool:
    """Return whether a file is read by the compiled decoder of bzip2 blocks."""
    return file.access == "bzip2" if isinstance(file, DumpFile) else file.is_large_bzip2


def _folders_among(
    paths: Sequence[Location], files: Sequence[DumpFile | DocumentFile]
) -> list[Location]:
    """Return the inputs that are folders, given the files that they were opened as."""
    names = {file.name for file in files}
    return [
        path
        for path in paths
        if (path.is_dir() if isinstance(path, Path) else str(path) not in names)
    ]


def _data_set_name(files: Sequence[DumpFile | DocumentFile], folders: Sequence[Location]) -> str:
    """Return a name for the corpus, such as "enwiki-2006".

    A folder of documents gives its own name. Files give the common prefix of their names, without
    extensions.
    """
    if folders and isinstance(files[0], DocumentFile):
        return folders[0].resolve().name
    if files[0].size is None:
        return "piped-dump"
    stems = [file.path.name.partition(".")[0] for file in files]
    name = os.path.commonprefix(stems)  # noqa: RUF071  These are names, not paths.
    if len(set(stems)) > 1:
        # The parts of a dump end in page ranges such as "-p1p500", whose start may be common too.
        name = re.sub(r"-p\d*$", "", name).rstrip("-_") or files[0].path.resolve().parent.name
    return name or "dump"
