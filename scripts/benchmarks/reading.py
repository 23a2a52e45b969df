"""The readers of documents and of Matrix Market, beside the usual tools."""

import bz2
import html
import json
import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np
from scipy import io, sparse

from benchmarks.measuring import PEER, STREAMSVD, Bench, call, race, report_ratio, timed
from streamsvd.matrices import open_source


def articles_as_json(bench: Bench) -> Path:
    path = bench.scratch / "articles.jsonl"
    if not path.exists():
        with path.with_suffix(".part").open("w") as file:
            for part in sorted(bench.articles.iterdir()):
                xml = bz2.decompress(part.read_bytes()).decode()
                for title, text in re.findall(
                    r"(?s)<title>(.*?)</title>.*?<text[^>]*>([^<]*)", xml
                ):
                    record = {"title": html.unescape(title), "text": html.unescape(text)}
                    file.write(json.dumps(record) + "\n")
        path.with_suffix(".part").rename(path)
    return path


def documents(bench: Bench) -> None:
    path, out = articles_as_json(bench), bench.scratch / "documents"

    def build() -> None:
        shutil.rmtree(out, ignore_errors=True)
        call(*STREAMSVD, "build-bow", path, "--out", out)

    (ours,) = race(build, rounds=3)
    theirs = timed(partial(call, *PEER, "count_vectorizer", path, bench.scratch / "counts.npz"))[0]
    report_ratio("JSON Lines: CountVectorizer / build-bow", theirs, ours, least=5)


def matrix_market(bench: Bench) -> None:
    """Both readers end with CSR rows."""
    matrix = sparse.random_array((100_000, 20_000), density=0.002, format="csr", rng=0).tocoo()
    entries = list(
        zip(
            (matrix.row + 1).tolist(),
            (matrix.col + 1).tolist(),
            np.round(matrix.data, 6).tolist(),
            strict=True,
        )
    )
    header = f"%%MatrixMarket matrix coordinate real general\n100000 20000 {matrix.nnz}\n"
    path = bench.scratch / "entries.mtx"
    for name, line in (
        ("spaces", "%d %d %g\n"),
        ("tabs", "%d\t%d\t%g\n"),
        ("padded", "%8d %8d %12g\n"),
    ):
        path.write_text(header + "".join(line % entry for entry in entries))
        ours, theirs = race(partial(_read, path), lambda: io.mmread(path).tocsr(), rounds=7)
        report_ratio(f"Matrix Market, {name}: streamsvd / SciPy", ours, theirs, most=2)


def _read(path: Path) -> int:
    return sum(block.rows.nnz for block in open_source(path).blocks())
