"""The paper's experiment on a synthetic corpus of its shape, and a check of that corpus."""

from pathlib import Path

import numpy as np

from benchmarks.measuring import PAPER_ROWS, STREAMSVD, Bench, report, run
from streamsvd import load_corpus
from streamsvd.experiment.tables import medians, read_results, select, tables_in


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
    """From nothing to the figures, with a kill part-way. The results stay in the scratch folder."""
    command = [*STREAMSVD, "reproduce", "--synthetic", PAPER_ROWS]
    folder = bench.scratch / "results" / f"synthetic-{PAPER_ROWS}"
    if folder.exists():
        raise FileExistsError(
            f"{folder} holds finished runs, which would not be timed. Move it away."
        )

    def finished() -> dict[Path, int]:
        return {path: path.stat().st_mtime_ns for path in folder.glob(".runs/*.json")}

    first = run(
        *command,
        kill_when=lambda seconds: seconds % 5 < 0.1 and len(finished()) >= 60,
        cwd=bench.scratch,
    )
    before = finished()
    second = run(*command, cwd=bench.scratch)
    corpus = load_corpus(bench.scratch / "data" / folder.name)
    report(
        "The paper's config: minutes",
        (first.seconds + second.seconds) / 60,
        f"{corpus.nonzeros:,} non-zeros",
        most=60,
    )
    report("The paper's config: peak MB", max(first.megabytes, second.megabytes), most=2000)
    redone = sum(finished()[path] != written for path, written in before.items())
    report("Runs made again after the kill", redone, f"of {len(before)}", most=0)
    for results in map(read_results, tables_in(folder)):
        for method in results.facts["methods"]:
            table = select(results.table, method=method)
            rows = np.unique(table["rows_seen"])
            each = medians(table, "seconds", "rows_seen")[1] / rows
            tenth = np.abs(np.log(rows / rows[-1] * 10)).argmin()
            name = f"{results.path.stem}, {method}: time per row, all / {rows[tenth]:,.0f}"
            report(name, each[-1] / each[tenth], f"{1e9 * each[-1]:,.0f} ns")
