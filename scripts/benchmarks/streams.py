"""Benchmarks of a single pass over text: accuracy, error estimates, cost and exponential decay.

An *aimed* coreset has rows and weights fitted so that its top-k SVD matches the data's. A *state*
is a stream's checkpoint file. `svd_errors` defines the missed variance and the value error.
"""

import subprocess
import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from scipy import sparse

from benchmarks.measuring import (
    PEER,
    STREAMSVD,
    Workspace,
    join_six_images_per_row,
    median_seconds,
    report,
    report_ratio,
    run_quietly,
    timed,
)
from benchmarks.reading import articles_as_json_lines
from benchmarks.svd import svd_errors
from streamsvd import SparseCoreset, StreamingSVD, load_corpus, truncated_svd
from streamsvd.linalg.rows import Rows, scale_each_row
from streamsvd.matrices import open_source
from streamsvd.pipeline.states.state import read_saved_header

# With exponential decay, an article's weight halves after this many further articles.
HALF_LIFE_ARTICLES = 20_000
# Float32 vectors cannot resolve a smaller missed variance, so the plot is clipped at this value.
MIN_PLOTTED_MISSED_VARIANCE = 1e-6
# The length of the stream in `endless_documents`.
ENDLESS_DOCUMENTS = 5_000_000


class StreamScenario(NamedTuple):
    """One way of streaming the tf-idf into a coreset, and the targets for that coreset's errors."""

    rows: sparse.csr_array  # The rows, in their order of arrival.
    reference: sparse.csr_array  # The matrix whose SVD the coreset should match.
    max_missed_variance: float
    max_value_error: float | None
    stream_count: int = 1  # The rows are split between this many streams, which are then merged.
    half_life: int | None = None


class ProgressSample(NamedTuple):
    """One observation of a running `coreset --state` command."""

    saved_rows: int
    resident_megabytes: float
    state_megabytes: float


def sort_by_topic(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the rows grouped by topic, which makes a stream whose distribution drifts.

    A row's topic is the one of the top 29 components in which its absolute score is largest.
    """
    scores = truncated_svd(matrix, 29).transform(matrix)
    topics = np.abs(scores).argmax(axis=1)
    return matrix[np.argsort(topics, kind="stable")]


def _apply_decay(matrix: sparse.csr_array) -> sparse.csr_array:
    """Scale each row by the square root of its decayed weight, which is 1 for the last row."""
    ages = np.arange(matrix.shape[0])[::-1]
    return scale_each_row(matrix, np.exp2(-ages / HALF_LIFE_ARTICLES / 2))


def _run_scenario(scenario: StreamScenario, k: int, seed: int) -> SparseCoreset:
    """Feed consecutive parts of a scenario's rows to separate streams, and return their merge."""
    n, d = scenario.rows.shape
    streams = [
        SparseCoreset(d, k, seed=seed, half_life=scenario.half_life)
        for _ in range(scenario.stream_count)
    ]
    for stream, ids in zip(streams, np.array_split(np.arange(n), len(streams)), strict=True):
        stream.update(scenario.rows[ids[0] : ids[-1] + 1], ids)
    merged, *others = streams
    for other in others:
        merged.merge(other)
    return merged


def one_pass_coresets(workspace: Workspace) -> None:
    """Report the errors of single-pass aimed coresets: in order, sorted, merged and decayed."""
    matrix = workspace.load_tfidf()
    by_topic = sort_by_topic(matrix)
    scenarios = {
        "in dump order": StreamScenario(matrix, matrix, 0.06, 0.07),
        "sorted by topic": StreamScenario(by_topic, matrix, 0.08, 0.08),
        "four states merged": StreamScenario(matrix, matrix, 0.08, 0.08, stream_count=4),
        "sorted, with a half-life": StreamScenario(
            by_topic, _apply_decay(by_topic), 0.07, None, half_life=HALF_LIFE_ARTICLES
        ),
    }
    for name, scenario in scenarios.items():
        true_values = truncated_svd(scenario.reference, 29, tol=1e-5).values
        for k in (7, 29):
            _report_scenario(f"k = {k}, {name}", scenario, k, true_values)


def _report_scenario(title: str, scenario: StreamScenario, k: int, true_values: np.ndarray) -> None:
    """Report a coreset's median errors over five seeds, and the errors of the stream's own SVD."""
    measurements = []
    for seed in range(5):
        stream = _run_scenario(scenario, k, seed)
        coreset = stream.coreset("aimed")
        missed, value_error = svd_errors(scenario.reference, true_values, *coreset.svd(k))
        measurements.append((missed, value_error, coreset.likely_missed_variance))
    missed, value_error, estimate = np.median(np.array(measurements), axis=0)
    detail = f"estimated {estimate:.3f}"
    report(f"{title}: missed variance", missed, detail, at_most=scenario.max_missed_variance)
    report(f"{title}: value error", value_error, at_most=scenario.max_value_error)

    # The last seed's stream also has a running SVD, to which its coreset was fitted.
    aimed = stream._aimed_view()
    assert aimed
    model = aimed.svd.model()
    missed, value_error = svd_errors(scenario.reference, true_values, model.values, model.vectors)
    detail = f"value error {value_error:.2g}, estimated {model.likely_error:.2g}"
    report(f"{title}: the SVD's missed variance", missed, detail, at_most=0.01)


def one_pass_estimates(workspace: Workspace) -> None:
    """Compare `StreamingSVD`'s estimate of its value error with the truth, on five matrices."""
    kos_source = open_source(workspace.data_path("matrices/docword.kos.txt.gz"))
    kos = sparse.vstack([sparse.csr_array(block.rows) for block in kos_source.blocks()])
    text = workspace.load_tfidf()
    matrices: dict[str, Rows] = {
        "tf-idf": text,
        "tf-idf by topic": sort_by_topic(text),
        "counts of enwiki-2006": load_corpus(
            workspace.build_corpus(workspace.enwiki_2006)
        ).to_csr(),
        "KOS": kos,
        "six images to a row": join_six_images_per_row(workspace.load_images()),
    }
    for name, rows in matrices.items():
        true_values = truncated_svd(rows, 100, tol=1e-6).values
        for k in (7, 29, 100):
            stream = StreamingSVD(rows.shape[1], k)
            stream.update(rows)
            model = stream.model()
            true_error = np.abs(model.values / true_values[:k] - 1).max()
            assert model.likely_error is not None
            label = f"{name}, k = {k}: estimate / true error"
            report(label, model.likely_error / true_error, f"true {true_error:.2g}", at_most=10)


def one_pass_cost(workspace: Workspace) -> None:
    """Time the command `coreset --state` against `svd --passes 1`.

    Both take the idf from a saved model, through `--like`, so that they read the corpus only once.
    """
    corpus = workspace.build_corpus(workspace.enwiki_2014)
    model = _tfidf_model_path(workspace)
    state = workspace.scratch / "cost.state"

    def run_coreset(k: int) -> None:
        state.unlink(missing_ok=True)
        options = ("--k", k, "--state", state, "--out", workspace.scratch / "rows.npz")
        run_quietly(*STREAMSVD, "coreset", corpus, "--like", model, *options)

    def run_svd(k: int) -> None:
        options = ("--k", k, "--passes", 1, "--out", workspace.scratch / "model.npz")
        run_quietly(*STREAMSVD, "svd", corpus, "--like", model, *options)

    for k in (7, 29):
        coreset, svd = median_seconds(partial(run_coreset, k), partial(run_svd, k), rounds=3)
        report_ratio(f"k = {k}: coreset --state / svd --passes 1", coreset, svd, at_most=3)


def _tfidf_model_path(workspace: Workspace) -> Path:
    """Return the path of a rank-7 tf-idf model of enwiki-2014-text, fitting it on first use."""
    path = workspace.scratch / "topics.npz"
    if not path.exists():
        corpus = workspace.build_corpus(workspace.enwiki_2014)
        run_quietly(*STREAMSVD, "svd", corpus, "--k", 7, "--weighting", "tfidf", "--out", path)
    return path


def document_stream(workspace: Workspace) -> None:
    """Time a rank-7 tf-idf model of piped JSON Lines against gensim, with the same vocabulary."""
    articles = articles_as_json_lines(workspace)
    model = _tfidf_model_path(workspace)
    out = workspace.scratch / "model.npz"

    def pipe_articles_to(*command: object) -> None:
        with subprocess.Popen(["cat", articles], stdout=subprocess.PIPE) as producer:
            run_quietly(*command, stdin=producer.stdout)

    command = [*STREAMSVD, "svd", "-", "--like", model, "--k", 7, "--out", out]
    (ours,) = median_seconds(partial(pipe_articles_to, *command), rounds=3)
    theirs, _ = timed(partial(pipe_articles_to, *PEER, "lsi_stream", model))
    report_ratio("gensim's doc2bow and LsiModel / streamsvd", theirs, ours, at_least=5)


def endless_documents(workspace: Workspace) -> None:
    """Check that a long `coreset --state` stream counts each row once, in bounded memory and disk.

    The documents are the real articles, repeated and varied. The command is killed after 40% of
    them, and then resumed from its state.
    """
    state = workspace.scratch / "news.state"
    out = workspace.scratch / "now.csv"
    state.unlink(missing_ok=True)
    model = _tfidf_model_path(workspace)
    options = ("--like", model, "--k", 7, "--size", 280, "--half-life", HALF_LIFE_ARTICLES)
    consumer = [*STREAMSVD, "coreset", "-", *options, "--state", state, "--out", out]
    samples: list[ProgressSample] = []
    start = time.perf_counter()
    for kill_at_rows in (0.4 * ENDLESS_DOCUMENTS, np.inf):
        first_row = read_saved_header(state).get("rows_seen", 0)
        articles = articles_as_json_lines(workspace)
        producer = [*PEER, "varied_articles", articles, first_row, ENDLESS_DOCUMENTS]
        samples.extend(_monitor_pipeline(producer, consumer, state, kill_at_rows))
    seconds = time.perf_counter() - start

    report("Repeated text: documents a second", ENDLESS_DOCUMENTS / seconds, f"{seconds:,.0f} s")
    miscounted = abs(read_saved_header(state)["rows_seen"] - ENDLESS_DOCUMENTS)
    report("Rows lost, or counted twice", miscounted, at_most=0)
    saved_rows, memory, state_size = np.array(samples).T
    in_first_tenth = saved_rows <= ENDLESS_DOCUMENTS / 10
    for name, megabytes in (("Peak memory", memory), ("The state's size", state_size)):
        peak = megabytes.max()
        early_peak = megabytes[in_first_tenth].max()
        detail = f"{peak:,.1f} MB / {early_peak:,.1f} MB"
        report(f"{name}: all the rows / the first tenth", peak / early_peak, detail, at_most=1.2)


def _monitor_pipeline(
    producer: Sequence[object], consumer: Sequence[object], state: Path, kill_at_rows: float
) -> Iterator[ProgressSample]:
    """Run `producer | consumer`, and yield a sample of the consumer's progress every 50 ms.

    The consumer gets SIGKILL three seconds after its state has `kill_at_rows` rows or more.
    """
    with subprocess.Popen(
        list(map(str, producer)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as source:
        process = psutil.Popen(
            list(map(str, consumer)), stdin=source.stdout, stdout=subprocess.DEVNULL
        )
        saved_rows = 0
        last_modified = None
        while process.poll() is None:
            state_megabytes = 0.0
            if state.exists():
                status = state.stat()
                state_megabytes = status.st_size / 1e6
                if status.st_mtime_ns != last_modified:
                    saved_rows = read_saved_header(state)["rows_seen"]
                    last_modified = status.st_mtime_ns
            yield ProgressSample(saved_rows, process.memory_info().rss / 1e6, state_megabytes)
            time.sleep(0.05)
            if saved_rows >= kill_at_rows:
                time.sleep(3)  # Let it read some rows that it will not have saved.
                process.kill()
        source.kill()


def drift(workspace: Workspace) -> None:
    """Measure how well three models fit the recent rows of a stream that is sorted by topic.

    The models are `StreamingSVD` without and with exponential decay, and gensim's `LsiModel` with
    decay. Their missed variance after each batch is plotted in drift.png and drift.pdf.
    """
    from gensim.models import LsiModel

    matrix = sort_by_topic(workspace.load_tfidf())
    n, d = matrix.shape
    k = 7
    batch_size = HALF_LIFE_ARTICLES // 2
    streams = {
        "streamsvd, no half-life": StreamingSVD(d, k),
        "streamsvd, half-life 20,000": StreamingSVD(d, k, half_life=HALF_LIFE_ARTICLES),
    }
    # gensim multiplies the singular values by `decay` at each update, so this value gives the same
    # half-life. It gets 24 directions, as many as streamsvd's sketch has.
    decay = 2 ** (-batch_size / HALF_LIFE_ARTICLES / 2)
    lsi = LsiModel(num_topics=24, id2word={j: str(j) for j in range(d)}, decay=decay, random_seed=0)
    lsi_name = "gensim's LsiModel, decay"

    curves: dict[str, list[float]] = {}
    seconds = dict.fromkeys([*streams, lsi_name], 0.0)
    boundaries = range(0, n, batch_size)
    for start, stop in pairwise(boundaries):
        vectors_by_name = {}
        for name, stream in streams.items():
            seconds[name] += timed(partial(stream.update, matrix[start:stop]))[0]
            model_seconds, model = timed(stream.model)
            seconds[name] += model_seconds
            vectors_by_name[name] = model.vectors
        as_columns = sparse.csc_matrix(matrix[start:stop].T)
        seconds[lsi_name] += timed(partial(lsi.add_documents, as_columns))[0]
        vectors_by_name[lsi_name] = lsi.projection.u[:, :k].T

        decayed = _apply_decay(matrix[:stop])
        true_values = truncated_svd(decayed, k, tol=1e-5).values
        for name, vectors in vectors_by_name.items():
            missed, _ = svd_errors(decayed, true_values, true_values, vectors)
            curves.setdefault(name, []).append(missed)

    for name, curve in curves.items():
        detail = f"at most {max(curve):.2g}; {seconds[name]:.0f} s"
        report(f"{name}: median missed variance", float(np.median(curve)), detail)
    _plot_drift(list(boundaries[1:]), curves, workspace.scratch / "drift")


def _plot_drift(row_counts: list[int], curves: dict[str, list[float]], stem: Path) -> None:
    """Plot each model's missed variance against the rows so far, as `stem`.png and `stem`.pdf."""
    import matplotlib
    from matplotlib.figure import Figure

    from streamsvd.figures import style

    colors = ("#777777", "#0072B2", "#D55E00")
    markers = ("o", "s", "^")
    with matplotlib.rc_context(style.RC_PARAMS):
        figure = Figure((7, 3.6), layout="constrained")
        axes = figure.subplots()
        for (name, curve), color, marker in zip(curves.items(), colors, markers, strict=True):
            clipped = np.maximum(curve, MIN_PLOTTED_MISSED_VARIANCE)
            axes.plot(row_counts, clipped, color=color, marker=marker, markersize=3.5, label=name)
        axes.set(
            xlabel="Articles so far", ylabel="Missed variance of the recent articles", yscale="log"
        )
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.set_title(
            "A drifting stream: the tf-idf of enwiki-2014-text, sorted by topic, at k = 7"
        )
        figure.legend(loc="outside lower center", ncols=3)
        style.save(figure, stem)
