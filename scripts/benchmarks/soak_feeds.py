"""Synthetic feeds with bad records for `soak.py`, and the cost of `--skip-bad-rows`."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.measuring import Workspace, report, run_interleaved, timed
from streamsvd import Model
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.pipeline.feature_space import FeatureSpace
from streamsvd.pipeline.opening import InputSpec

TABLE_ROWS = 20_000_000
DOCUMENT_COUNT = 15_000_000
BAD_SHARE = 0.001
COLUMNS = 8
VOCABULARY_SIZE = 200
WORDS_PER_DOCUMENT = 12
BATCH_ROWS = 100_000


@dataclass(frozen=True)
class Feed:
    """A producer's whole output in a file, and the truth about it."""

    path: Path
    options: list[object]  # with which `streamsvd svd` reads it
    offsets: np.ndarray  # of each record in the file, and then of its end; a header comes first
    bad: dict[int, bytes]  # each bad record, by its row number
    sum_of_squares: float  # of the good rows, as the options prepare them
    values: np.ndarray | None = None  # by NumPy's SVD of those rows
    vectors: np.ndarray | None = None


def table_feed(folder: Path, row_count: int = TABLE_ROWS, bad_share: float = BAD_SHARE) -> Feed:
    """Write a CSV table of weighted sensor readings with a label. Now and then the sensors idle."""
    rng = np.random.default_rng(0)
    header = b"site," + b",".join(b"x%d" % j for j in range(COLUMNS)) + b",w"
    is_bad = rng.random(row_count) < bad_share
    is_bad[-1] = False
    mixing = rng.normal(size=(COLUMNS, COLUMNS)) * 2.0 ** -np.arange(COLUMNS)[:, None]
    factors = []  # The R factors of the batches have the same SVD as all the rows.

    def batches() -> Iterator[list[bytes]]:
        for start in range(0, row_count, BATCH_ROWS):
            count = min(BATCH_ROWS, row_count - start)
            rows = (100 * rng.normal(size=(count, COLUMNS)) @ mixing).round(2)
            rows[: rng.integers(3000)] = 0.0
            weights = rng.integers(1, 4, count)
            weighted = (rows * np.sqrt(weights)[:, None])[~is_bad[start : start + count]]
            factors.append(np.linalg.qr(weighted, mode="r"))
            sites = rng.choice(["north", '"Lee, upper"'], count).tolist()
            template = "%s," + "%.2f," * COLUMNS + "%d"
            cells = zip(sites, *rows.T.tolist(), weights.tolist(), strict=True)
            yield [(template % row).encode() for row in cells]

    def spoil(line: bytes) -> list[bytes]:
        start = line.rpartition(b",")[0]
        return [
            start,
            line + b",1",
            start + b",oops",
            start + b",\xff",
            start + b",-1",
            start + b',"1',
            b'"cut',
            b"\0\0\0",
            header,
        ]

    path = folder / "feed.csv"
    offsets, bad = _write(path, header + b"\n", batches(), is_bad, spoil)
    _, values, vectors = np.linalg.svd(np.vstack(factors), full_matrices=False)
    options: list[object] = ["--columns", f"2-{COLUMNS + 1}", "--weights", "w", "--k", 4]
    return Feed(path, options, offsets, bad, float(np.square(values).sum()), values, vectors)


def document_feed(folder: Path, count: int = DOCUMENT_COUNT, bad_share: float = BAD_SHARE) -> Feed:
    """Write JSON Lines of short texts of made-up words, and a model that has their vocabulary."""
    rng = np.random.default_rng(0)
    words = sorted({"".join(rng.choice(list("abcdefghij"), 6)) for _ in range(VOCABULARY_SIZE)})
    notes = {"sparse": True, "word_rules": {}}
    model = Model(np.ones(1), np.eye(1, len(words)), np.zeros(1), 1.0, columns=words, notes=notes)
    model.save(folder / "words.npz")
    is_bad = rng.random(count) < bad_share
    sums_of_squares = []

    def batches() -> Iterator[list[bytes]]:
        for start in range(0, count, BATCH_ROWS):
            shape = (min(BATCH_ROWS, count - start), WORDS_PER_DOCUMENT)
            ids = rng.zipf(1.3, shape) % len(words)
            good = ids[~is_bad[start : start + len(ids)]]
            # A word that occurs c times in a text makes c² equal pairs.
            sums_of_squares.append((good[:, :, None] == good[:, None, :]).sum())
            texts = (" ".join(words[index] for index in row) for row in ids.tolist())
            yield [
                json.dumps({"id": row, "text": text}).encode()
                for row, text in enumerate(texts, start)
            ]

    def spoil(line: bytes) -> list[bytes]:
        return [
            line[:-9],
            line[9:],
            line.replace(b"text", b"body"),
            line[:-2] + b'\xe9"}',
            b'{"text": 5}',
            b"\0\0\0",
        ]

    path = folder / "feed.jsonl"
    offsets, bad = _write(path, b"", batches(), is_bad, spoil)
    options: list[object] = ["--like", folder / "words.npz", "--k", 4]
    return Feed(path, options, offsets, bad, float(sum(sums_of_squares)))


def _write(
    path: Path,
    header: bytes,
    batches: Iterable[list[bytes]],
    is_bad: np.ndarray,
    spoil: Callable[[bytes], list[bytes]],
) -> tuple[np.ndarray, dict[int, bytes]]:
    """Write the lines, with a version from `spoil` for each bad one. Return `offsets` and `bad`."""
    rng = np.random.default_rng(1)
    lengths = [np.array([len(header)])]
    bad = {}
    start = 0
    with path.open("wb") as file:
        file.write(header)
        for lines in batches:
            for index in np.flatnonzero(is_bad[start : start + len(lines)]).tolist():
                versions = spoil(lines[index])
                lines[index] = bad[start + index] = versions[rng.integers(len(versions))]
            file.write(b"\n".join(lines) + b"\n")
            lengths.append(np.array([len(line) + 1 for line in lines]))
            start += len(lines)
    return np.cumsum(np.concatenate(lengths)), bad


def bad_rows(workspace: Workspace) -> None:
    """Time reading with `--skip-bad-rows` against reading without it, apart from all other work."""
    folders = {share: workspace.scratch / f"bad-rows-{share:g}" for share in (0.0, BAD_SHARE)}
    for folder in folders.values():
        folder.mkdir(exist_ok=True)
    tables = [table_feed(folder, 2_000_000, share).path for share, folder in folders.items()]
    documents = [document_feed(folder, 200_000, share).path for share, folder in folders.items()]
    as_csv = folders[0.0] / "texts.csv"
    records = map(json.loads, documents[0].read_bytes().splitlines())
    as_csv.write_text("id,text\n" + "".join(f'{it["id"]},"{it["text"]}"\n' for it in records))
    words = FeatureSpace.load(folders[0.0] / "words.npz", None)

    def read(path: Path, skip: bool) -> None:
        is_text = path == as_csv or path in documents
        options = ReadOptions(
            skip_text_columns=not is_text, skip_missing=path.suffix == ".gz", skip_bad_rows=skip
        )
        with InputSpec([path], options, like=words if is_text else None).opened() as (source,):
            for _ in source.blocks():
                pass

    def compare(label: str, ours: Path, clean: Path, at_most: float | None) -> None:
        calls = (
            partial(timed, partial(read, ours, True)),
            partial(timed, partial(read, clean, False)),
        )
        with_flag, without = (
            [seconds for seconds, _ in it] for it in run_interleaved(*calls, rounds=21)
        )
        ratio = median(a / b for a, b in zip(with_flag, without, strict=True))
        report(
            label, ratio, f"{median(with_flag):.3g} s / {median(without):.3g} s", at_most=at_most
        )

    flights = workspace.data_path("matrices/flights.csv.gz")
    for name, path in (
        ("the flights", flights),
        ("synthetic table", tables[0]),
        ("synthetic JSON Lines", documents[0]),
        ("synthetic CSV of texts", as_csv),
    ):
        compare(f"clean, with / without the option: {name}", path, path, at_most=1.05)
    for name, (clean, dirty) in (("synthetic table", tables), ("synthetic JSON Lines", documents)):
        compare(f"0.1% bad / clean: {name}", dirty, clean, at_most=None)
