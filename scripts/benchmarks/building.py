"""`build-bow` against its peers, at scale, after a kill and on a cluster."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import dumps
from benchmarks.measuring import (
    PEER,
    STREAMSVD,
    Bench,
    Missing,
    Usage,
    call,
    race,
    report,
    report_ratio,
    run,
    take_turns,
)
from streamsvd import load_corpus
from streamsvd.runtime.files.bzip2 import read_blocks


def _build(bench: Bench, dump: Path, *options: Any, afresh: bool = True, **more: Any) -> Usage:
    if afresh:
        shutil.rmtree(bench.scratch / "built", ignore_errors=True)
    return run(*STREAMSVD, "build-bow", dump, "--out", bench.scratch / "built", *options, **more)


def build(bench: Bench) -> None:
    _build(bench, bench.dump)
    two, one = race(
        lambda: _build(bench, bench.dump, "--workers", 2),
        lambda: _build(bench, bench.dump, "--workers", 1),
        rounds=3,
    )
    report_ratio("enwiki-2006: 1 worker / 2 workers", one, two, least=1.7)
    next(read_blocks(bench.dump, 0, 10))
    (decoder,) = race(lambda: list(read_blocks(bench.dump, 0, bench.dump.stat().st_size)), rounds=1)
    report_ratio(
        "enwiki-2006: libbz2 / the block decoder",
        float(run(*PEER, "libbz2", bench.dump).output),
        decoder,
    )
    gensim = run(*PEER, "wikicorpus", bench.dump, bench.scratch / "gensim.mm")
    report_ratio("enwiki-2006: gensim's WikiCorpus / build-bow", gensim.seconds, two, least=10)


def lbzip2(bench: Bench) -> None:
    """Against unpacking alone, by the fastest unpacker."""
    if not shutil.which("lbzip2"):
        raise Missing("lbzip2 is not installed")
    tenfold = dumps.tenfold(bench.dump, bench.scratch / "tenfold.xml.bz2")
    _build(bench, bench.dump)

    def build_afresh(dump: Path) -> None:
        shutil.rmtree(bench.scratch / "built")
        call(*STREAMSVD, "build-bow", dump, "--out", bench.scratch / "built")

    for name, dump in (("enwiki-2014-text", bench.articles), ("Tenfold dump", tenfold)):
        parts = sorted(dump.iterdir()) if dump.is_dir() else [dump]
        ours, theirs = race(
            partial(build_afresh, dump), partial(call, "lbzip2", "-dc", *parts), rounds=3
        )
        report_ratio(f"{name}: build-bow / lbzip2 -dc", ours, theirs, most=2)


def scale(bench: Bench) -> None:
    dump = dumps.tenfold(bench.dump, bench.scratch / "tenfold.xml.bz2")
    (small,) = race(lambda: _build(bench, bench.dump, "--workers", 2), rounds=3)
    ones, twos = take_turns(
        lambda: _build(bench, dump, "--workers", 1),
        lambda: _build(bench, dump, "--workers", 2),
        rounds=3,
    )
    one, two = (median(usage.seconds for usage in usages) for usages in (ones, twos))
    corpus = load_corpus(bench.scratch / "built")
    report_ratio("Tenfold dump / enwiki-2006", two, small, most=11)
    words = f"{corpus.shape[0]:,} articles, {corpus.manifest['distinct_words']:,} distinct words"
    peak = max(usage.megabytes for usage in twos)
    report("Tenfold dump: peak MB over all processes", peak, words, most=1500)
    report_ratio("Tenfold dump: 1 worker / 2 workers", one, two, least=1.7)
    _build(bench, dump, "--workers", 2, kill_when=lambda seconds: seconds > 0.8 * two)
    work = sum(path.stat().st_size for path in (bench.scratch / "built").rglob("piece-*"))
    resumed = _build(bench, dump, "--workers", 2, afresh=False)
    report_ratio(
        "Tenfold dump: resumed after a kill at 80% / whole", resumed.seconds, two, most=0.35
    )
    report(
        "Tenfold dump: MB of pieces at the kill",
        work / 1e6,
        f"corpus {8 * corpus.nonzeros / 1e6:.0f} MB",
    )
    with _cluster() as address:
        on_dask = _build(bench, dump, "--scheduler", address)
    report_ratio("Tenfold dump: Dask / local pool", on_dask.seconds, two, most=1.3)
    assert load_corpus(bench.scratch / "built").fingerprint == corpus.fingerprint


def words(bench: Bench) -> None:
    truth = dumps.many_words(dump := bench.scratch / "words.xml", 10_000_000, 100_000)
    usage = _build(bench, dump, "--workers", 2)
    found = load_corpus(bench.scratch / "built").vocabulary
    report(
        "10 million distinct words: peak MB", usage.megabytes, f"{usage.seconds:.0f} s", most=3000
    )
    right = sum(map(str.__eq__, found, truth))
    report("10 million distinct words: right places in the top 100,000", right, least=100_000)


@contextmanager
def _cluster() -> Iterator[str]:
    from distributed import LocalCluster

    local: Any = LocalCluster
    with local(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster.scheduler_address
