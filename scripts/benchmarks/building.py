"""Benchmarks of `build-bow`: against its peers, on large dumps, after a kill and on a cluster."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import dumps
from benchmarks.measuring import (
    PEER,
    STREAMSVD,
    MissingPrerequisite,
    ProcessUsage,
    Workspace,
    median_seconds,
    report,
    report_ratio,
    run_interleaved,
    run_monitored,
    run_quietly,
)
from streamsvd import load_corpus
from streamsvd.runtime.files.bzip2 import read_blocks


def build(workspace: Workspace) -> None:
    """Time `build-bow` on one and two workers and against gensim, and its bzip2 decoder alone."""
    dump = workspace.enwiki_2006
    _run_build_bow(workspace, dump)  # Warm up.
    two_workers, one_worker = median_seconds(
        lambda: _run_build_bow(workspace, dump, "--workers", 2),
        lambda: _run_build_bow(workspace, dump, "--workers", 1),
        rounds=3,
    )
    report_ratio("enwiki-2006: 1 worker / 2 workers", one_worker, two_workers, at_least=1.7)

    next(read_blocks(dump, 0, 10))  # Compile the decoder before it is timed.
    (decoder,) = median_seconds(lambda: list(read_blocks(dump, 0, dump.stat().st_size)), rounds=1)
    libbz2 = float(run_monitored(*PEER, "libbz2", dump).output)
    report_ratio("enwiki-2006: libbz2 / the block decoder", libbz2, decoder)

    gensim = run_monitored(*PEER, "wikicorpus", dump, workspace.scratch / "gensim.mm").seconds
    report_ratio("enwiki-2006: gensim's WikiCorpus / build-bow", gensim, two_workers, at_least=10)


def lbzip2(workspace: Workspace) -> None:
    """Time `build-bow` against mere decompression by lbzip2, the fastest bzip2 decompressor."""
    if not shutil.which("lbzip2"):
        raise MissingPrerequisite("lbzip2 is not installed")
    tenfold = dumps.tenfold_dump(workspace.enwiki_2006, workspace.scratch / "tenfold.xml.bz2")
    _run_build_bow(workspace, workspace.enwiki_2006)  # Warm up.

    def rebuild(dump: Path) -> None:
        shutil.rmtree(workspace.scratch / "built")
        run_quietly(*STREAMSVD, "build-bow", dump, "--out", workspace.scratch / "built")

    for name, dump in (("enwiki-2014-text", workspace.enwiki_2014), ("Tenfold dump", tenfold)):
        parts = sorted(dump.iterdir()) if dump.is_dir() else [dump]
        ours, theirs = median_seconds(
            partial(rebuild, dump), partial(run_quietly, "lbzip2", "-dc", *parts), rounds=3
        )
        report_ratio(f"{name}: build-bow / lbzip2 -dc", ours, theirs, at_most=2)


def scale(workspace: Workspace) -> None:
    """Measure `build-bow` on ten copies of enwiki-2006: scaling, memory, resuming, and Dask."""
    dump = dumps.tenfold_dump(workspace.enwiki_2006, workspace.scratch / "tenfold.xml.bz2")
    folder = workspace.scratch / "built"
    (one_copy,) = median_seconds(
        lambda: _run_build_bow(workspace, workspace.enwiki_2006, "--workers", 2), rounds=3
    )
    one_worker_runs, two_worker_runs = run_interleaved(
        lambda: _run_build_bow(workspace, dump, "--workers", 1),
        lambda: _run_build_bow(workspace, dump, "--workers", 2),
        rounds=3,
    )
    one_worker = median(usage.seconds for usage in one_worker_runs)
    two_workers = median(usage.seconds for usage in two_worker_runs)
    corpus = load_corpus(folder)
    report_ratio("Tenfold dump / enwiki-2006", two_workers, one_copy, at_most=11)
    size = f"{corpus.shape[0]:,} articles, {corpus.manifest['distinct_words']:,} distinct words"
    peak = max(usage.megabytes for usage in two_worker_runs)
    report("Tenfold dump: peak MB over all processes", peak, size, at_most=1500)
    report_ratio("Tenfold dump: 1 worker / 2 workers", one_worker, two_workers, at_least=1.7)

    kill_time = 0.8 * two_workers
    _run_build_bow(workspace, dump, "--workers", 2, kill_when=lambda seconds: seconds > kill_time)
    # A piece holds the word counts of one part of the dump. A resumed build reuses the pieces.
    piece_bytes = sum(path.stat().st_size for path in folder.rglob("piece-*"))
    resumed = _run_build_bow(workspace, dump, "--workers", 2, resume=True).seconds
    report_ratio(
        "Tenfold dump: resumed after a kill at 80% / whole", resumed, two_workers, at_most=0.35
    )
    corpus_size = f"corpus {8 * corpus.nonzeros / 1e6:.0f} MB"
    report("Tenfold dump: MB of pieces at the kill", piece_bytes / 1e6, corpus_size)

    with _local_dask_cluster() as address:
        on_dask = _run_build_bow(workspace, dump, "--scheduler", address).seconds
    report_ratio("Tenfold dump: Dask / local pool", on_dask, two_workers, at_most=1.3)
    assert load_corpus(folder).fingerprint == corpus.fingerprint


def words(workspace: Workspace) -> None:
    """Measure the memory of `build-bow` on ten million distinct words, and check its vocabulary."""
    dump = workspace.scratch / "words.xml"
    expected = dumps.write_zipf_dump(dump, distinct_words=10_000_000, top=100_000)
    usage = _run_build_bow(workspace, dump, "--workers", 2)
    vocabulary = load_corpus(workspace.scratch / "built").vocabulary
    duration = f"{usage.seconds:.0f} s"
    report("10 million distinct words: peak MB", usage.megabytes, duration, at_most=3000)
    matches = sum(word == true_word for word, true_word in zip(vocabulary, expected, strict=False))
    report("10 million distinct words: right places in the top 100,000", matches, at_least=100_000)


def _run_build_bow(
    workspace: Workspace,
    dump: Path,
    *options: object,
    resume: bool = False,
    kill_when: Callable[[float], bool] | None = None,
) -> ProcessUsage:
    """Build a corpus in `scratch/built`, deleting that folder first unless `resume` is set."""
    folder = workspace.scratch / "built"
    if not resume:
        shutil.rmtree(folder, ignore_errors=True)
    command = [*STREAMSVD, "build-bow", dump, "--out", folder, *options]
    return run_monitored(*command, kill_when=kill_when)


@contextmanager
def _local_dask_cluster() -> Iterator[str]:
    """Start a Dask cluster of two single-threaded workers, and yield its scheduler's address."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster.scheduler_address
