"""Build a corpus: pieces in parallel, a census in order, then shards in parallel."""

import json
import logging
import os
import re
import zlib
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from streamsvd.runtime.errors import DamagedInput, InputError, SettingError
from streamsvd.runtime.files.archive import open_arrays
from streamsvd.runtime.files.compression import warn_of_trailing_bytes
from streamsvd.runtime.files.writing import write_json
from streamsvd.runtime.jit.warming import warm
from streamsvd.runtime.machine import core_count
from streamsvd.runtime.workers import Progress, Workers, silent
from streamsvd.text.corpus import warming
from streamsvd.text.corpus.census import Census
from streamsvd.text.corpus.inputs import open_inputs
from streamsvd.text.corpus.pieces import PieceTask, Rules, make_piece
from streamsvd.text.corpus.seams import Stitcher
from streamsvd.text.corpus.shards import ShardWords, make_shard, plan_shards
from streamsvd.text.corpus.store import Corpus, load_corpus
from streamsvd.text.corpus.vocabulary import read_dictionary, read_stop_words
from streamsvd.text.corpus.writer import claim_folder, commit
from streamsvd.text.documents import DocumentFile, batches
from streamsvd.text.wiki.checksums import refuse_altered_parts
from streamsvd.text.wiki.dump import DumpFile
from streamsvd.text.words import WordRules
from streamsvd.text.wordtable import word_lines

log = logging.getLogger(__name__)

DEFAULT_VOCAB_SIZE = 100_000


@dataclass(frozen=True)
class BuildSettings:
    vocab_size: int | None = None  # by default 100,000, or the whole of a dictionary
    dictionary: Path | None = None
    parser: str = "fast"
    namespaces: tuple[int, ...] = (0,)
    max_articles: int | None = None
    allow_truncated: bool = False
    segment_bytes: int | None = None  # by default, chosen from the file's size
    language: str | None = None  # by default, the dump's
    text_field: str | None = None
    document: str | None = None  # of plain text: a "line", or a "file"
    stop_words: Path | None = None
    min_df: int | float | None = None  # a number of documents, or as a float their share
    max_df: int | float | None = None
    ignored_words: tuple[str, ...] = ()  # a model's, which are not unknown to it
    stores_unknown: bool = False  # whether to store the counts of words outside the vocabulary


class Build:
    """A dump or documents whose files have been opened and checked, and what to make of them."""

    def __init__(
        self,
        dumps: Sequence[Path],
        settings: BuildSettings,
        like: tuple[list[str], WordRules] | None = None,
        files: Sequence[DumpFile] | Sequence[DocumentFile] = (),
    ) -> None:
        """`like` gives the words and the rules of another corpus, to count these texts the same.

        `files` are the dumps, if they are open already.
        """
        self.settings, self._folders = settings, [path for path in dumps if path.is_dir()]
        self.files = files or open_inputs(dumps, settings.text_field, settings.document)
        self._parts = [file for file in self.files if isinstance(file, DumpFile)]
        self.name = _data_set_name(self.files, self._folders)
        language = settings.language or next((part.header.language for part in self._parts), "")
        self._dictionary: list[str] | None
        self._dictionary, self._words = like or (
            None,
            WordRules(re.split("[-_]", language)[0].lower()),
        )
        if settings.dictionary is not None:
            self._dictionary = read_dictionary(settings.dictionary, self._words)[
                : settings.vocab_size
            ]

        self._stop_words = []
        if settings.stop_words is not None:
            self._stop_words = read_stop_words(settings.stop_words, self._words)
        if self._dictionary and self._limits:
            raise SettingError("--dictionary fixes the words. Drop it, or --min-df and --max-df.")

    @property
    def _limits(self) -> dict[str, Any]:
        limits = {"min_df": self.settings.min_df, "max_df": self.settings.max_df}
        return {name: limit for name, limit in limits.items() if limit is not None}

    @property
    def _ignores_words(self) -> bool:
        return bool(self._stop_words or self.settings.ignored_words or "max_df" in self._limits)

    def finished(self, folder: Path) -> Corpus | None:
        """The corpus in `folder`, if it was built from these files with these settings."""
        with suppress(InputError):
            corpus = load_corpus(folder)
            whole = self.settings.allow_truncated or not corpus.manifest.get("truncated")
            same = all(corpus.manifest.get(key) == value for key, value in self._origin().items())
            # Earlier releases did not list the ignored words, which residuals need.
            same &= self._ignores_words == ("ignored_words" in corpus.manifest)
            if same and whole and all(file.size is not None for file in self.files):
                for shard in corpus.shards:
                    shard.check()
                return corpus
        return None

    def run(self, folder: Path, workers: Workers, progress: Progress = silent) -> Corpus:
        """Build, or carry on with a build that was interrupted."""
        census = Census(self.settings.max_articles, self._dictionary is None, bool(self._parts))
        for parent in self._folders:
            refuse_altered_parts(parent)
        with claim_folder(folder) as work:
            self._discard_other_work(work)
            self._load_kernels(workers)
            cuts = []
            if not self._parts:
                self._read_documents(work, census, workers, progress)
            for file in self._parts:
                if not census.full and (cut := self._read(file, work, census, workers, progress)):
                    cuts.append(cut)
            distinct = None if self._dictionary else census.totals.distinct
            vocabulary, ignored = self._vocabulary(census)
            lines = word_lines(vocabulary), word_lines(ignored)
            words = ShardWords(*lines, self.settings.stores_unknown)
            tasks = list(plan_shards(work, census.selections, words))
            shards = []
            for shard in workers.map(make_shard, tasks):
                shards.append(shard)
                progress(len(shards), len(tasks), "shards")
            facts = {"name": self.name, "synthetic": False, **self._origin(), "truncated": cuts}
            if self._ignores_words:
                facts["ignored_words"] = ignored
            counts = {"pages": census.pages(), "distinct_words": distinct}
            return commit(folder, shards, vocabulary, facts | counts)

    def _read(
        self, file: DumpFile, work: Path, census: Census, workers: Workers, progress: Progress
    ) -> dict[str, Any] | None:
        """Add one file to the census. Returns the record of its cut, if it has one."""
        number, rules = self._parts.index(file), self._rules(file)
        tasks = (
            PieceTask(segment, rules, work / f"piece-{number}-{index}.npz")
            for index, segment in enumerate(file.segments(self.settings.segment_bytes))
        )
        before = sum(earlier.size or 0 for earlier in self.files[:number])
        total = sum(part.size or 0 for part in self.files) or None
        stitcher, kept = Stitcher(rules, census), 0
        try:
            with closing(workers.map(make_piece, tasks)) as pieces:
                for path, was_finished in pieces:
                    kept += was_finished
                    stitcher.add(path)
                    progress(before + stitcher.position, total, f"{census.articles:,} articles")
                    if census.full:
                        return None
            stitcher.finish()
            if stitcher.trailed:
                warn_of_trailing_bytes(file.name)
        except DamagedInput as damage:
            return None if census.full else self._cut(file, damage, stitcher.position, census)
        finally:
            if kept:
                log.info("%s: kept %d finished pieces from an earlier run.", file.name, kept)
        return None

    def _read_documents(
        self, work: Path, census: Census, workers: Workers, progress: Progress
    ) -> None:
        files = [file for file in self.files if isinstance(file, DocumentFile)]
        rules, kept = Rules({}, (), "fast", self._words), 0
        tasks = (
            PieceTask(batch, rules, work / f"piece-0-{index}.npz")
            for index, batch in enumerate(batches(files, min(workers.count, core_count())))
        )
        with closing(workers.map(make_piece, tasks)) as pieces:
            for path, was_finished in pieces:
                kept += was_finished
                with open_arrays(path) as piece:
                    census.add(path, piece)
                progress(census.articles, None, "documents")
                if census.full:
                    break
        if kept:
            log.info("Kept %d finished pieces from an earlier run.", kept)

    def _cut(
        self, file: DumpFile, damage: DamagedInput, position: int, census: Census
    ) -> dict[str, Any]:
        last = f" (the last was {census.last_title!r})" if census.last_title else ""
        fault = f"{file.name}: {damage}, near byte {position:,}, after {census.articles:,} articles"
        if not self.settings.allow_truncated or not census.articles:
            keep = ", or add --allow-truncated to keep those" if census.articles else ""
            raise InputError(f"{fault}{last}. Download the dump again{keep}.") from damage
        log.warning("%s. Keeping the whole pages before that.", fault)
        return {
            "file": file.path.name,
            "byte": position,
            "cause": str(damage),
            "articles": census.articles,
        }

    def _vocabulary(self, census: Census) -> tuple[list[str], list[str]]:
        """Return the columns' words, and the words that are left out on purpose."""
        names = self.files[0].name + (" and the other parts" if len(self.files) > 1 else "")
        if not census.articles and not self._parts:
            raise InputError(f"{names} is empty: there are no documents. Give a file with some.")
        if not census.articles:
            skips = [f"{n:,} {kind.replace('_', ' ')}" for kind, n in census.pages().items() if n]
            raise InputError(
                f"{names}: there are no articles (pages: {', '.join(skips) or 'none'}). "
                "Give a pages-articles dump, or choose other pages with --namespace."
            )
        if not any(selection.nonzeros for selection in census.selections):
            log.warning("%s: no article holds a word, so every row is zero.", names)

        words, too_common = self._chosen_words(census)
        if not words and (self._stop_words or self._limits):
            raise InputError(
                f"{names}: no word is left. Lower --min-df, raise --max-df (1.0 is all the "
                "documents, and 1 is one), or give fewer --stop-words."
            )
        return words, sorted({*self._stop_words, *too_common, *self.settings.ignored_words})

    def _chosen_words(self, census: Census) -> tuple[list[str], list[str]]:
        """Return the columns' words, and those that `max_df` leaves out."""
        if self._dictionary:
            unwanted = set(self._stop_words)
            return [word for word in self._dictionary if word not in unwanted], []

        census.totals.leave_out(self._stop_words)
        too_common = []
        if self._limits:
            limits = {"min_df": 0, "max_df": 1.0} | self._limits
            least, most = (
                it * census.articles if isinstance(it, float) else it for it in limits.values()
            )
            too_common = census.totals.keep_between(least, most, census.pieces())
        size = self.settings.vocab_size or DEFAULT_VOCAB_SIZE
        return census.totals.most_frequent(size), too_common

    def _rules(self, file: DumpFile) -> Rules:
        return Rules(
            file.header.namespaces, self.settings.namespaces, self.settings.parser, self._words
        )

    def _origin(self) -> dict[str, Any]:
        """The files and settings, as the manifest records them."""
        settings, words = self.settings, self._dictionary
        stop_words = zlib.crc32(word_lines(self._stop_words).data)
        return {
            "sources": [file.describe() for file in self.files],
            "word_rules": asdict(self._words),
            "text_field": settings.text_field,
            "options": {
                "vocab_size": len(words) if words else settings.vocab_size or DEFAULT_VOCAB_SIZE,
                "dictionary_crc32": zlib.crc32(word_lines(words).data) if words else None,
                "parser": settings.parser,
                "namespaces": list(settings.namespaces),
                "max_articles": settings.max_articles,
                **{name: repr(limit) for name, limit in self._limits.items()},
                **({"stop_words_crc32": stop_words} if self._stop_words else {}),
            },
        }

    def _discard_other_work(self, work: Path) -> None:
        """Pieces check their own segments. This frees the disk early, and tells the user."""
        settings, path = self.settings, work / "plan.json"
        plan = [self._origin()["sources"], settings.parser, list(settings.namespaces)]
        with suppress(FileNotFoundError, ValueError):
            if json.loads(path.read_bytes()) != plan:
                log.info(
                    "The dump or the options changed since the unfinished build: starting over."
                )
                for piece in work.glob("piece-*"):
                    piece.unlink()
        write_json(path, plan)

    def _load_kernels(self, workers: Workers) -> None:
        """Compile them on every core at once, and load them here and not in each worker."""
        wanted = [*[warming.markup] * bool(self._parts), warming.words]
        if any(map(_is_decoded_by_block, self.files)):
            wanted.insert(1, warming.bzip2)
        if not workers.remote:
            warm(wanted, load=True)


def _is_decoded_by_block(file: DumpFile | DocumentFile) -> bool:
    return file.access == "bzip2" if isinstance(file, DumpFile) else file.is_large_bzip2


def _data_set_name(files: Sequence[DumpFile | DocumentFile], folders: Sequence[Path]) -> str:
    """Such as "enwiki-2006": the start that the files' names share, without endings."""
    if folders and isinstance(files[0], DocumentFile):
        return folders[0].resolve().name
    if files[0].size is None:
        return "piped-dump"
    stems = [file.path.name.partition(".")[0] for file in files]
    name = os.path.commonprefix(stems)  # noqa: RUF071  These are names, not paths.
    if len(set(stems)) > 1:
        name = re.sub(r"-p\d*$", "", name).rstrip("-_") or files[0].path.resolve().parent.name
    return name or "dump"
