"""The paper's experiment at its scale, and a check of the synthetic corpus's shape."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import STREAMSVD, Bench, report, run
from streamsvd import Model, load_corpus
from streamsvd.experiment.tables import find_result_tables, grouped_medians, read_results, select
from streamsvd.runtime.files.reading import text_chunks

COPIES = 18
REPEATED = "enwiki-2014-text-repeated"


def shape(bench: Bench) -> None:
    """Word frequencies, the spread of lengths and the repetition of words, beside real text."""
    run(*STREAMSVD, "synth", "--rows", 60_000, "--out", bench.scratch / "sample")
    made, real = (_statistics(folder) for folder in (bench.scratch / "sample", bench.corpus()))
    for name in real:
        report(
            f"Synthetic / enwiki-2006: {name}",
            made[name] / real[name],
            f"{made[name]:.3g} / {real[name]:.3g}",
        )


def _statistics(folder: Path) -> dict[str, float]:
    matrix = load_corpus(folder).to_csr()
    lengths, distinct = matrix.sum(axis=1), np.diff(matrix.indptr)
    shares = np.sort(matrix.sum(axis=0))[::-1] / lengths.sum()
    facts = {
        f"share of word {rank:,}": shares[rank - 1] for rank in (1, 10, 100, 1000, 10_000, 50_000)
    }
    facts |= {
        "median length": np.median(lengths),
        "spread of log length": np.log(lengths[lengths > 0]).std(),
    }
    for length in (200, 1000):
        facts[f"distinct words in {length:,}"] = distinct[np.abs(lengths / length - 1) < 0.1].mean()
    return facts


def paper_scale(bench: Bench) -> None:
    """From a dump of the paper's size, made of repeated text, to the figures."""
    dump, corpus = bench.scratch / f"{REPEATED}.xml", bench.scratch / REPEATED
    folder = bench.scratch / "results" / REPEATED
    if folder.exists() or corpus.exists():
        raise FileExistsError(f"{folder} or {corpus} holds finished work. Move them away.")
    _write_repeated(bench.articles, dump)

    built = run(*STREAMSVD, "build-bow", dump, "--out", corpus)
    size = f"{load_corpus(corpus).shape[0]:,} articles, {dump.stat().st_size / 1e9:.1f} GB"
    report("Repeated text: build-bow, seconds", built.seconds, size)
    report("Repeated text: build-bow, peak MB", built.megabytes, most=2000)
    dump.unlink()

    one, many = (_top_values(bench, each) for each in (bench.corpus(bench.articles), corpus))
    off = np.abs(many / one / np.sqrt(COPIES) - 1).max()
    report(f"Its tf-idf values against √{COPIES} times one copy's", off, most=2e-3)
    _run_with_a_kill([*STREAMSVD, "run", "--k", 7, "--d", 8, "--input", corpus], folder)


def _write_repeated(parts: Path, dump: Path) -> None:
    """Each copy's pages have new ids."""
    texts = [b"".join(text_chunks(path)) for path in sorted(parts.glob("*.xml*"))]
    pages = b"".join(text[text.index(b"<page>") : text.rindex(b"</mediawiki>")] for text in texts)
    pieces = re.split(rb"(?<=</ns>)(\s*<id>)", pages)
    with dump.open("wb") as file:
        file.write(texts[0][: texts[0].index(b"<page>")])
        for copy in range(1, COPIES + 1):
            pieces[1::2] = [b"<id>%d" % copy] * (len(pieces) // 2)
            file.write(b"".join(pieces))
        file.write(b"</mediawiki>\n")


def _top_values(bench: Bench, corpus: Path) -> np.ndarray:
    out = bench.scratch / "model.npz"
    usage = run(*STREAMSVD, "svd", corpus, "--k", 7, "--weighting", "tfidf", "--out", out)
    report(f"{corpus.name}: svd at k = 7, seconds", usage.seconds, f"{usage.megabytes:,.0f} MB")
    return Model.load(out).values


def _run_with_a_kill(command: list[Any], folder: Path) -> None:
    def finished() -> dict[Path, int]:
        return {path: path.stat().st_mtime_ns for path in folder.glob(".runs/*.json")}

    command = [*command, "--out", folder]
    first = run(*command, kill_when=lambda seconds: seconds % 2 < 0.1 and len(finished()) >= 15)
    before = finished()
    second = run(*command)
    run(*STREAMSVD, "plot", folder)
    report("run --k 7 --d 8, in two parts: seconds", first.seconds + second.seconds)
    report("run --k 7 --d 8: peak MB", max(first.megabytes, second.megabytes), most=2000)
    redone = sum(finished()[path] != written for path, written in before.items())
    report("Runs made again after the kill", redone, f"of {len(before)}", most=0)

    for results in map(read_results, find_result_tables(folder)):
        for method in results.metadata["methods"]:
            table = select(results.table, method=method)
            rows = np.unique(table["rows_seen"])
            each = grouped_medians(table, "seconds", "rows_seen")[1] / rows
            tenth = np.abs(np.log(rows / rows[-1] * 10)).argmin()
            name = f"{results.path.stem}, {method}: time per row, all / {rows[tenth]:,.0f}"
            report(name, each[-1] / each[tenth], f"{1e9 * each[-1]:,.0f} ns")
