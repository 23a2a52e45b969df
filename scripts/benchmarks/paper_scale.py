"""The paper's experiment at full scale, and a comparison of the synthetic corpus with real text."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.measuring import STREAMSVD, Workspace, report, run_monitored
from streamsvd import Model, load_corpus
from streamsvd.experiment.tables import find_result_tables, grouped_medians, read_results, select
from streamsvd.runtime.files.reading import text_chunks

# This many copies of enwiki-2014-text have about as many articles as the paper's dump.
DUMP_COPIES = 18
# The name of the repeated dump, of its corpus and of its folder of results.
REPEATED_NAME = "enwiki-2014-text-repeated"
# The experiment is killed once at least this many of its runs have been saved.
RUNS_BEFORE_KILL = 15


def shape(workspace: Workspace) -> None:
    """Compare the word frequencies, lengths and repetition of `synth` with those of real text."""
    sample = workspace.scratch / "sample"
    run_monitored(*STREAMSVD, "synth", "--rows", 60_000, "--out", sample)
    real_corpus = workspace.build_corpus(workspace.enwiki_2006)
    synthetic = _corpus_statistics(sample)
    real = _corpus_statistics(real_corpus)
    for name in real:
        detail = f"{synthetic[name]:.3g} / {real[name]:.3g}"
        report(f"Synthetic / enwiki-2006: {name}", synthetic[name] / real[name], detail)


def _corpus_statistics(folder: Path) -> dict[str, float]:
    """Return statistics of a corpus by label. An article's length is its number of words."""
    counts = load_corpus(folder).to_csr()
    lengths = counts.sum(axis=1)
    distinct_words = np.diff(counts.indptr)
    word_shares = np.sort(counts.sum(axis=0))[::-1] / lengths.sum()

    statistics = {}
    for rank in (1, 10, 100, 1000, 10_000, 50_000):
        statistics[f"share of word {rank:,}"] = word_shares[rank - 1]
    statistics["median length"] = np.median(lengths)
    statistics["spread of log length"] = np.log(lengths[lengths > 0]).std()
    for length in (200, 1000):
        has_similar_length = np.abs(lengths / length - 1) < 0.1
        statistics[f"distinct words in {length:,}"] = distinct_words[has_similar_length].mean()
    return statistics


def paper_scale(workspace: Workspace) -> None:
    """Run every stage from dump to figures, on repeated text of the size of the paper's dump."""
    dump = workspace.scratch / f"{REPEATED_NAME}.xml"
    corpus = workspace.scratch / REPEATED_NAME
    results_folder = workspace.scratch / "results" / REPEATED_NAME
    if results_folder.exists() or corpus.exists():
        raise FileExistsError(f"{results_folder} or {corpus} holds finished work. Move them away.")
    _write_repeated_dump(workspace.enwiki_2014, dump)

    usage = run_monitored(*STREAMSVD, "build-bow", dump, "--out", corpus)
    size = f"{load_corpus(corpus).shape[0]:,} articles, {dump.stat().st_size / 1e9:.1f} GB"
    report("Repeated text: build-bow, seconds", usage.seconds, size)
    report("Repeated text: build-bow, peak MB", usage.megabytes, at_most=2000)
    dump.unlink()

    # Repeating every row c times multiplies each singular value by √c.
    one_copy_values = _measure_svd(workspace, workspace.build_corpus(workspace.enwiki_2014))
    repeated_values = _measure_svd(workspace, corpus)
    error = np.abs(repeated_values / one_copy_values / np.sqrt(DUMP_COPIES) - 1).max()
    report(f"Its tf-idf values against √{DUMP_COPIES} times one copy's", error, at_most=2e-3)

    experiment = [*STREAMSVD, "run", "--k", 7, "--d", 8, "--input", corpus]
    _measure_interrupted_experiment(experiment, results_folder)
    _report_time_per_row(results_folder)


def _write_repeated_dump(parts_folder: Path, dump: Path) -> None:
    """Write a dump of `DUMP_COPIES` copies of the pages in a folder of dump files.

    The number of the copy is prefixed to each page id, so that no page is skipped as a duplicate.
    """
    texts = [b"".join(text_chunks(path)) for path in sorted(parts_folder.glob("*.xml*"))]
    pages = b"".join(text[text.index(b"<page>") : text.rindex(b"</mediawiki>")] for text in texts)
    # The items at odd indices are the opening tags of the page ids.
    fragments = re.split(rb"(?<=</ns>)(\s*<id>)", pages)
    page_count = len(fragments) // 2
    header = texts[0][: texts[0].index(b"<page>")]
    with dump.open("wb") as file:
        file.write(header)
        for copy in range(1, DUMP_COPIES + 1):
            fragments[1::2] = [b"<id>%d" % copy] * page_count
            file.write(b"".join(fragments))
        file.write(b"</mediawiki>\n")


def _measure_svd(workspace: Workspace, corpus: Path) -> np.ndarray:
    """Report the time and memory of `svd` on a corpus's tf-idf, and return the top seven values."""
    out = workspace.scratch / "model.npz"
    usage = run_monitored(*STREAMSVD, "svd", corpus, "--k", 7, "--weighting", "tfidf", "--out", out)
    report(f"{corpus.name}: svd at k = 7, seconds", usage.seconds, f"{usage.megabytes:,.0f} MB")
    return Model.load(out).values


def _measure_interrupted_experiment(command: Sequence[object], folder: Path) -> None:
    """Kill a `run` command part-way, resume it and plot it. Check that no saved run is repeated."""

    def saved_runs() -> dict[Path, int]:
        """Return the modification time of each finished run's file."""
        return {path: path.stat().st_mtime_ns for path in folder.glob(".runs/*.json")}

    def is_time_to_kill(seconds: float) -> bool:
        # List the folder only about every two seconds, and not at every poll.
        return seconds % 2 < 0.1 and len(saved_runs()) >= RUNS_BEFORE_KILL

    killed = run_monitored(*command, "--out", folder, kill_when=is_time_to_kill)
    before = saved_runs()
    resumed = run_monitored(*command, "--out", folder)
    run_monitored(*STREAMSVD, "plot", folder)
    report("run --k 7 --d 8, in two parts: seconds", killed.seconds + resumed.seconds)
    report("run --k 7 --d 8: peak MB", max(killed.megabytes, resumed.megabytes), at_most=2000)
    after = saved_runs()
    rewritten = sum(after[path] != modified for path, modified in before.items())
    report("Runs made again after the kill", rewritten, f"of {len(before)}", at_most=0)


def _report_time_per_row(folder: Path) -> None:
    """Report each method's time per row over the whole stream, relative to its first tenth."""
    for results in map(read_results, find_result_tables(folder)):
        for method in results.metadata.methods:
            table = select(results.table, method=method)
            row_counts = np.unique(table["rows_seen"])
            _, seconds, _ = grouped_medians(table, "seconds", "rows_seen")
            per_row = seconds / row_counts
            # This is the index of the count nearest to a tenth of the last, on a log scale.
            tenth = np.abs(np.log(row_counts / row_counts[-1] * 10)).argmin()
            label = f"{results.path.stem}, {method}: time per row, all / {row_counts[tenth]:,.0f}"
            report(label, per_row[-1] / per_row[tenth], f"{1e9 * per_row[-1]:,.0f} ns")
