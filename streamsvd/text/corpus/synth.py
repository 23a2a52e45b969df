"""Generate a seeded synthetic corpus whose statistics resemble those of Wikipedia.

Word frequencies follow Zipf's law, article lengths are log-normal, and each article has a topic.
"""

import itertools
import string
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.jit import compiled
from streamsvd.runtime.workers import Progress, Workers, no_progress
from streamsvd.text.corpus.manifest import ShardEntry, SyntheticProvenance, SynthOptionsJson
from streamsvd.text.corpus.store import MANIFEST_FILE, Corpus, load_corpus
from streamsvd.text.corpus.writer import commit_corpus, lock_corpus_folder, write_shard

SHARD_ROWS = 20_000  # Each shard has its own random stream, so this affects the corpus.

# The length of an article, in words, is log-normal.
MEDIAN_ARTICLE_WORDS = 147.0  # gives the density of the paper's matrix
LOG_LENGTH_SIGMA = 1.3  # as in the English Wikipedia of 2006
MAX_ARTICLE_WORDS = 30_000

# Word frequencies fall as 1/rank, and beyond the knee as a higher power, as they do in English.
ZIPF_KNEE_RANK = 7_000
ZIPF_TAIL_POWER = 1.8

TOPIC_COUNT = 200
WORDS_PER_TOPIC = 2_000  # drawn with replacement
STOP_WORD_COUNT = 100  # This many of the most frequent words belong to no topic.

# Each word of an article has one of three sources. The third is the whole vocabulary.
TOPIC_SHARE = 0.15  # the probability that it is drawn from the article's topic
REPEAT_SHARE = 0.25  # the probability that it repeats an earlier word of the article


@dataclass(frozen=True)
class SynthSettings:
    """The options of `streamsvd synth`."""

    rows: int
    columns: int = 100_000
    seed: int = 0

    def to_json(self) -> SynthOptionsJson:
        return {"rows": self.rows, "columns": self.columns, "seed": self.seed}


def synthesise(
    folder: Path, settings: SynthSettings, workers: Workers, progress: Progress = no_progress
) -> Corpus:
    """Write a synthetic corpus to `folder`, and return it. Any workers give the same corpus."""
    if (folder / MANIFEST_FILE).is_file() and not load_corpus(folder).synthetic:
        raise InputError(f"{folder} contains a corpus of real text. Give --out another folder.")
    with lock_corpus_folder(folder) as work_folder:
        shard_count = len(range(0, settings.rows, SHARD_ROWS))
        tasks = [(work_folder, settings, index) for index in range(shard_count)]
        shards = []
        for shard in workers.map(_make_shard, tasks):
            shards.append(shard)
            progress(len(shards), len(tasks), "shards")
        provenance = SyntheticProvenance(f"synthetic-{settings.rows}", settings.to_json())
        return commit_corpus(folder, shards, _placeholder_words(settings.columns), provenance)


def load_if_up_to_date(folder: Path, settings: SynthSettings) -> Corpus | None:
    """Return the corpus in `folder` if it was generated with these settings, or else None."""
    with suppress(InputError):
        corpus = load_corpus(folder)
        if corpus.synthetic and corpus.manifest["options"] == settings.to_json():
            return corpus
    return None


def _placeholder_words(count: int) -> list[str]:
    """Return the first `count` words of the sequence a, b, ..., z, aa, ab, and so on."""
    spellings = itertools.chain.from_iterable(
        itertools.product(string.ascii_lowercase, repeat=length) for length in itertools.count(1)
    )
    return ["".join(letters) for letters in itertools.islice(spellings, count)]


def _make_shard(task: tuple[Path, SynthSettings, int]) -> ShardEntry:
    """Generate and write one shard, and return its entry for the manifest."""
    work_folder, settings, index = task
    rows = np.arange(index * SHARD_ROWS, min((index + 1) * SHARD_ROWS, settings.rows))
    rng = np.random.default_rng([settings.seed, 1, index])
    lengths = rng.lognormal(np.log(MEDIAN_ARTICLE_WORDS), LOG_LENGTH_SIGMA, len(rows))
    lengths = np.clip(lengths, 1, MAX_ARTICLE_WORDS).astype(np.int64)
    topics = rng.choice(TOPIC_COUNT, len(rows), p=_zipf_probabilities(TOPIC_COUNT, power=0.7))
    word_quantiles, rank_quantiles, topic_words = _language_model(settings.columns, settings.seed)
    words = draw_words(lengths, topics, word_quantiles, rank_quantiles, topic_words, rng)

    # Each occurrence starts as an entry of 1. Converting to CSC and back sorts the indices.
    indptr = np.append(0, np.cumsum(lengths)).astype(np.int32)
    shape = (len(rows), settings.columns)
    matrix = csr_array((np.ones(len(words), np.int32), words, indptr), shape)
    matrix = matrix.tocsc().tocsr()
    matrix.sum_duplicates()
    titles = [f"Synthetic {row} (topic {topic})" for row, topic in zip(rows, topics, strict=True)]
    return write_shard(work_folder, index, matrix, titles, page_ids=rows + 1)


def _zipf_probabilities(count: int, power: float = 1.0) -> np.ndarray:
    """Return probabilities for ranks 1 to `count` that fall as a power law with a steeper tail."""
    ranks = np.arange(1, count + 1)
    weights = ranks**-power * np.minimum(1, ZIPF_KNEE_RANK / ranks) ** (ZIPF_TAIL_POWER - 1)
    return weights / weights.sum()


@lru_cache(maxsize=1)
def _language_model(columns: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the three tables from which every shard draws its words.

    They are a quantile table of the whole vocabulary, a quantile table of the ranks within a topic,
    and each topic's words by rank, with shape (`TOPIC_COUNT`, `WORDS_PER_TOPIC`).
    """
    rng = np.random.default_rng([seed, 0])
    probabilities = _zipf_probabilities(columns)
    topic_weights = np.sqrt(probabilities)  # Topics favour rarer words than the language does.
    topic_weights[: min(STOP_WORD_COUNT, columns // 10)] = 0
    topic_words = rng.choice(
        columns, (TOPIC_COUNT, WORDS_PER_TOPIC), p=topic_weights / topic_weights.sum()
    )
    return (
        _quantile_table(probabilities, 1 << 22),
        _quantile_table(_zipf_probabilities(WORDS_PER_TOPIC), 1 << 16),
        topic_words.astype(np.int32),
    )


def _quantile_table(probabilities: np.ndarray, size: int) -> np.ndarray:
    """Return a distribution's inverse CDF at `size` evenly spaced points.

    A uniformly random entry of the table is an approximate sample from the distribution.
    """
    points = (np.arange(size) + 0.5) / size
    return np.searchsorted(np.cumsum(probabilities), points).astype(np.int32)


@compiled
def draw_words(
    lengths: np.ndarray,
    topics: np.ndarray,
    word_quantiles: np.ndarray,
    rank_quantiles: np.ndarray,
    topic_words: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the column of every word of every article, concatenated in order.

    `lengths` and `topics` have an entry for each article. The tables come from `_language_model`.
    """
    words = np.empty(lengths.sum(), np.int32)
    start = 0
    for article, length in enumerate(lengths):
        for position in range(length):
            source_draw = rng.random()
            word_draw = rng.random()
            if source_draw < TOPIC_SHARE:
                rank = rank_quantiles[int(word_draw * len(rank_quantiles))]
                word = topic_words[topics[article], rank]
            elif source_draw < TOPIC_SHARE + REPEAT_SHARE and position:
                word = words[start + int(word_draw * position)]
            else:
                word = word_quantiles[int(word_draw * len(word_quantiles))]
            words[start + position] = word
        start += length
    return words
