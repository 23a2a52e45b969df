"""One pass over text: the aimed coreset, its estimates, forgetting, and a stream of documents."""

import subprocess
import time
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy import sparse

from benchmarks.measuring import PEER, STREAMSVD, Bench, call, race, report, report_ratio, timed
from benchmarks.reading import articles_as_json
from benchmarks.svd import errors_of
from streamsvd import SparseCoreset, StreamingSVD, load_corpus, truncated_svd
from streamsvd.linalg.rows import scale_each_row
from streamsvd.matrices import open_source
from streamsvd.pipeline.states.state import read_saved_header

HALF_LIFE = 20_000
# Float32 vectors resolve a missed variance down to this, so less is drawn as this.
RESOLUTION = 1e-6
ENDLESS_DOCUMENTS = 5_000_000


def by_topic(matrix: Any) -> Any:
    """Sorted by the one of 29 components in which each row has its largest score."""
    scores = truncated_svd(matrix, 29).transform(matrix)
    return matrix[np.argsort(np.abs(scores).argmax(axis=1), kind="stable")]


def _faded(matrix: Any) -> Any:
    return scale_each_row(matrix, np.exp2(-np.arange(matrix.shape[0])[::-1] / HALF_LIFE / 2))


def _streamed(
    matrix: Any, k: int, seed: int, states: int = 1, half_life: int | None = None
) -> SparseCoreset:
    streams = [
        SparseCoreset(matrix.shape[1], k, seed=seed, half_life=half_life) for _ in range(states)
    ]
    for stream, ids in zip(
        streams, np.array_split(np.arange(matrix.shape[0]), states), strict=True
    ):
        stream.update(matrix[ids[0] : ids[-1] + 1], ids)
    for other in streams[1:]:
        streams[0].merge(other)
    return streams[0]


def one_pass_coresets(bench: Bench) -> None:
    """Medians of five seeds."""
    matrix = bench.tfidf()
    ordered = by_topic(matrix)
    ways = {
        "in dump order": (matrix, matrix, {}, 0.06, 0.07),
        "sorted by topic": (ordered, matrix, {}, 0.08, 0.08),
        "four states merged": (matrix, matrix, {"states": 4}, 0.08, 0.08),
        "sorted, with a half-life": (
            ordered,
            _faded(ordered),
            {"half_life": HALF_LIFE},
            0.07,
            None,
        ),
    }
    for name, (rows, counted, options, most_missed, most_off) in ways.items():
        truth = truncated_svd(counted, 29, tol=1e-5).values
        for k in (7, 29):
            found = []
            for seed in range(5):
                stream = _streamed(rows, k, seed, **options)
                coreset = stream.coreset("aimed")
                found.append(
                    (*errors_of(counted, truth, *coreset.svd(k)), coreset.likely_missed_variance)
                )
            missed, off, likely = np.median(np.array(found), axis=0)
            report(
                f"k = {k}, {name}: missed variance",
                missed,
                f"estimated {likely:.3f}",
                most=most_missed,
            )
            report(f"k = {k}, {name}: value error", off, most=most_off)
            aimed = stream._aimed_view()
            assert aimed
            model = aimed.svd.model()
            missed, off = errors_of(counted, truth, model.values, model.vectors)
            detail = f"value error {off:.2g}, estimated {model.likely_error:.2g}"
            report(f"k = {k}, {name}: the SVD's missed variance", missed, detail, most=0.01)


def one_pass_estimates(bench: Bench) -> None:
    """The estimate of the value error, over the truth."""
    kos = sparse.vstack(
        [it.rows for it in open_source(bench.real("matrices/docword.kos.txt.gz")).blocks()]
    )
    matrices = {
        "tf-idf": (text := bench.tfidf()),
        "tf-idf by topic": by_topic(text),
        "counts of enwiki-2006": load_corpus(bench.corpus()).to_csr(),
        "KOS": kos,
        "six images to a row": bench.images()[:69_996].reshape(-1, 6 * 784),
    }
    for name, rows in matrices.items():
        truth = truncated_svd(rows, 100, tol=1e-6).values
        for k in (7, 29, 100):
            stream = StreamingSVD(rows.shape[1], k)
            stream.update(rows)
            model = stream.model()
            off = np.abs(model.values / truth[:k] - 1).max()
            assert model.likely_error is not None
            report(
                f"{name}, k = {k}: estimate / true error",
                model.likely_error / off,
                f"true {off:.2g}",
                most=10,
            )


def one_pass_cost(bench: Bench) -> None:
    """Whole commands. The idf comes from --like, so each reads the corpus once."""
    corpus, model, state = (
        bench.corpus(bench.articles),
        _topics(bench),
        bench.scratch / "cost.state",
    )

    def coreset(k: int) -> None:
        state.unlink(missing_ok=True)
        call(
            *STREAMSVD,
            "coreset",
            corpus,
            "--like",
            model,
            "--k",
            k,
            "--state",
            state,
            "--out",
            bench.scratch / "rows.npz",
        )

    for k in (7, 29):
        svd = (
            *STREAMSVD,
            "svd",
            corpus,
            "--like",
            model,
            "--k",
            k,
            "--passes",
            1,
            "--out",
            bench.scratch / "model.npz",
        )
        report_ratio(
            f"k = {k}: coreset --state / svd --passes 1",
            *race(partial(coreset, k), partial(call, *svd), rounds=3),
            most=3,
        )


def _topics(bench: Bench) -> Path:
    path = bench.scratch / "topics.npz"
    if not path.exists():
        call(
            *STREAMSVD,
            "svd",
            bench.corpus(bench.articles),
            "--k",
            7,
            "--weighting",
            "tfidf",
            "--out",
            path,
        )
    return path


def document_stream(bench: Bench) -> None:
    """From JSON Lines on standard input to a rank-7 model of the tf-idf, over the same words."""
    path, model, out = articles_as_json(bench), _topics(bench), bench.scratch / "model.npz"

    def piped(*command: Any) -> None:
        with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as producer:
            call(*command, stdin=producer.stdout)

    command = partial(piped, *STREAMSVD, "svd", "-", "--like", model, "--k", 7, "--out", out)
    ours = race(command, rounds=3)[0]
    report_ratio(
        "gensim's doc2bow and LsiModel / streamsvd",
        timed(partial(piped, *PEER, "lsi_stream", model))[0],
        ours,
        least=5,
    )


def endless_documents(bench: Bench) -> None:
    """The real articles, repeated and varied. The command is killed at 40%, and resumed."""
    state, out = bench.scratch / "news.state", bench.scratch / "now.csv"
    state.unlink(missing_ok=True)
    options = ("--like", _topics(bench), "--k", 7, "--size", 280, "--half-life", HALF_LIFE)
    command = list(map(str, [*STREAMSVD, "coreset", "-", *options, "--state", state, "--out", out]))
    readings: list[tuple[int, float, float]] = []
    start = time.perf_counter()
    for stop in (0.4 * ENDLESS_DOCUMENTS, np.inf):
        first = read_saved_header(state).get("rows_seen", 0)
        producer = [*PEER, "varied_articles", articles_as_json(bench), first, ENDLESS_DOCUMENTS]
        readings += _watched(list(map(str, producer)), command, state, stop)
    seconds = time.perf_counter() - start

    rows, memory, size = np.array(readings).T
    report("Repeated text: documents a second", ENDLESS_DOCUMENTS / seconds, f"{seconds:,.0f} s")
    report(
        "Rows lost, or counted twice",
        abs(read_saved_header(state)["rows_seen"] - ENDLESS_DOCUMENTS),
        most=0,
    )
    early = rows <= ENDLESS_DOCUMENTS / 10
    for name, each in (("Peak memory", memory), ("The state's size", size)):
        detail = f"{each.max():,.1f} MB / {each[early].max():,.1f} MB"
        report(
            f"{name}: all the rows / the first tenth",
            each.max() / each[early].max(),
            detail,
            most=1.2,
        )


def _watched(
    producer: list[str], command: list[str], state: Path, stop: float
) -> Iterator[tuple[int, float, float]]:
    """The rows that are saved, the memory and the state's size, until SIGKILL at `stop` rows."""
    with subprocess.Popen(producer, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as source:
        process = psutil.Popen(command, stdin=source.stdout, stdout=subprocess.DEVNULL)
        rows, saved = 0, None
        while process.poll() is None:
            status = state.stat() if state.exists() else None
            if status and status.st_mtime_ns != saved:
                rows, saved = read_saved_header(state)["rows_seen"], status.st_mtime_ns
            yield rows, process.memory_info().rss / 1e6, status.st_size / 1e6 if status else 0.0
            time.sleep(0.05)
            if rows >= stop:
                time.sleep(3)  # So that it dies with rows that are not saved.
                process.kill()
        source.kill()


def drift(bench: Bench) -> None:
    """Draws drift.png: how well each model fits the latest rows of a stream sorted by topic."""
    from gensim.models import LsiModel

    matrix, k = by_topic(bench.tfidf()), 7
    d = matrix.shape[1]
    streams = {
        "streamsvd, no half-life": StreamingSVD(d, k),
        "streamsvd, half-life 20,000": StreamingSVD(d, k, half_life=HALF_LIFE),
    }
    words = {j: str(j) for j in range(d)}
    step = HALF_LIFE // 2
    # Its decay multiplies the singular values at each update, so this is the same half-life. It is
    # given as many directions as the sketch holds.
    lsi = LsiModel(num_topics=24, id2word=words, decay=2 ** (-step / HALF_LIFE / 2), random_seed=0)
    curves: dict[str, list[float]] = {}
    seconds = dict.fromkeys([*streams, "gensim's LsiModel, decay"], 0.0)
    stops = range(0, matrix.shape[0], step)
    for first, stop in pairwise(stops):
        vectors = {}
        for name, stream in streams.items():
            seconds[name] += timed(partial(stream.update, matrix[first:stop]))[0]
            spent, model = timed(stream.model)
            seconds[name], vectors[name] = seconds[name] + spent, model.vectors
        seconds["gensim's LsiModel, decay"] += timed(
            partial(lsi.add_documents, sparse.csc_matrix(matrix[first:stop].T))
        )[0]
        vectors["gensim's LsiModel, decay"] = lsi.projection.u[:, :k].T

        recent = _faded(matrix[:stop])
        truth = truncated_svd(recent, k, tol=1e-5).values
        for name, found in vectors.items():
            curves.setdefault(name, []).append(errors_of(recent, truth, truth, found)[0])

    for name, curve in curves.items():
        report(
            f"{name}: median missed variance",
            float(np.median(curve)),
            f"at most {max(curve):.2g}; {seconds[name]:.0f} s",
        )
    _draw_drift(list(stops[1:]), curves, bench.scratch / "drift")


def _draw_drift(rows: list[int], curves: dict[str, list[float]], stem: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    from streamsvd.figures import style

    with matplotlib.rc_context(style.RC_PARAMS):
        axes = Figure((7, 3.6), layout="constrained").subplots()
        for (name, curve), colour, marker in zip(
            curves.items(), ("#777777", "#0072B2", "#D55E00"), "os^", strict=True
        ):
            axes.plot(
                rows,
                np.maximum(curve, RESOLUTION),
                color=colour,
                marker=marker,
                markersize=3.5,
                label=name,
            )
        axes.set(
            xlabel="Articles so far", ylabel="Missed variance of the recent articles", yscale="log"
        )
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.set_title(
            "A drifting stream: the tf-idf of enwiki-2014-text, sorted by topic, at k = 7"
        )
        figure: Any = axes.figure
        figure.legend(loc="outside lower center", ncols=3)
        style.save(figure, stem)
