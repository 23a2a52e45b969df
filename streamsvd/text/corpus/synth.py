"""A seeded synthetic corpus: Zipf words, topics, and heavy-tailed article lengths."""

import itertools
import string
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.jit import compiled
from streamsvd.runtime.workers import Progress, Workers, silent
from streamsvd.text.corpus.store import MANIFEST, Corpus, load_corpus
from streamsvd.text.corpus.writer import claim_folder, commit, write_shard

SHARD_ROWS = 20_000

# Lengths are log-normal. The spread is enwiki-2006's, and the median gives the paper's density.
MEDIAN_LENGTH, LENGTH_SPREAD, LONGEST = 147.0, 1.3, 30_000

# Word frequencies fall as 1/rank, and past the knee as a higher power, as they do in English.
KNEE, TAIL_POWER = 7_000, 1.8

# Each word of an article is from its topic, repeats an earlier word, or is from the whole language.
TOPICS, TOPIC_WORDS, STOP_WORDS = 200, 2_000, 100
TOPIC_SHARE, REPEAT_SHARE = 0.15, 0.25


@dataclass(frozen=True)
class SynthSettings:
    rows: int
    columns: int = 100_000
    seed: int = 0


def synthesise(
    folder: Path, settings: SynthSettings, workers: Workers, progress: Progress = silent
) -> Corpus:
    """Write the corpus. It is the same for any workers."""
    if (folder / MANIFEST).is_file() and not load_corpus(folder).synthetic:
        raise InputError(f"{folder} holds a corpus of real text. Give --out another folder.")
    with claim_folder(folder) as work:
        tasks = [(work, settings, index) for index in range(-(-settings.rows // SHARD_ROWS))]
        shards = []
        for shard in workers.map(_make_shard, tasks):
            shards.append(shard)
            progress(len(shards), len(tasks), "shards")
        facts = {
            "name": f"synthetic-{settings.rows}",
            "synthetic": True,
            "options": asdict(settings),
        }
        return commit(folder, shards, _made_up_words(settings.columns), facts)


def finished(folder: Path, settings: SynthSettings) -> Corpus | None:
    """The corpus in `folder`, if these settings made it."""
    with suppress(InputError):
        corpus = load_corpus(folder)
        if corpus.synthetic and corpus.manifest["options"] == asdict(settings):
            return corpus
    return None


def _made_up_words(count: int) -> list[str]:
    spellings = (itertools.product(string.ascii_lowercase, repeat=n) for n in itertools.count(1))
    return [
        "".join(word) for word in itertools.islice(itertools.chain.from_iterable(spellings), count)
    ]


def _make_shard(task: tuple[Path, SynthSettings, int]) -> dict[str, Any]:
    work, settings, index = task
    rows = np.arange(index * SHARD_ROWS, min((index + 1) * SHARD_ROWS, settings.rows))
    rng = np.random.default_rng([settings.seed, 1, index])
    lengths = rng.lognormal(np.log(MEDIAN_LENGTH), LENGTH_SPREAD, len(rows))
    lengths = np.clip(lengths, 1, LONGEST).astype(np.int64)
    topics = rng.choice(TOPICS, len(rows), p=_zipf(TOPICS, power=0.7))
    language = _language(settings.columns, settings.seed)
    words = draw_words(lengths, topics, *language, rng)
    starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
    matrix = csr_array(
        (np.ones(len(words), np.int32), words, starts), (len(rows), settings.columns)
    )
    matrix = matrix.tocsc().tocsr()
    matrix.sum_duplicates()
    titles = [f"Synthetic {row} (topic {topic})" for row, topic in zip(rows, topics, strict=True)]
    return write_shard(work, index, matrix, titles, rows + 1)


def _zipf(count: int, power: float = 1.0) -> np.ndarray:
    ranks = np.arange(1, count + 1)
    weights = ranks**-power * np.minimum(1, KNEE / ranks) ** (TAIL_POWER - 1)
    return weights / weights.sum()


@lru_cache(maxsize=1)
def _language(columns: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Urns for uniform draws: the language's words, a topic's ranks, and each topic's words."""
    rng = np.random.default_rng([seed, 0])
    shares = _zipf(columns)
    content = np.sqrt(shares) * (np.arange(columns) >= min(STOP_WORDS, columns // 10))
    topic_words = rng.choice(columns, (TOPICS, TOPIC_WORDS), p=content / content.sum())
    return _urn(shares, 1 << 22), _urn(_zipf(TOPIC_WORDS), 1 << 16), topic_words.astype(np.int32)


def _urn(shares: np.ndarray, size: int) -> np.ndarray:
    return np.searchsorted(np.cumsum(shares), (np.arange(size) + 0.5) / size).astype(np.int32)


@compiled
def draw_words(
    lengths: np.ndarray,
    topics: np.ndarray,
    language: np.ndarray,
    topic_ranks: np.ndarray,
    topic_words: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    words, start = np.empty(lengths.sum(), np.int32), 0
    for article, length in enumerate(lengths):
        for place in range(length):
            source, draw = rng.random(), rng.random()
            if source < TOPIC_SHARE:
                word = topic_words[topics[article], topic_ranks[int(draw * len(topic_ranks))]]
            elif source < TOPIC_SHARE + REPEAT_SHARE and place:
                word = words[start + int(draw * place)]
            else:
                word = language[int(draw * len(language))]
            words[start + place] = word
        start += length
    return words
