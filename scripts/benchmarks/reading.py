"""Benchmarks of reading JSON Lines documents and Matrix Market files, against the usual tools."""

import bz2
import html
import json
import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np
from scipy import io, sparse

from benchmarks.measuring import (
    PEER,
    STREAMSVD,
    Workspace,
    median_seconds,
    report_ratio,
    run_quietly,
    timed,
)
from streamsvd.matrices import open_source

# Captures the title and the text of each page in a dump's XML.
_TITLE_AND_TEXT = re.compile(r"(?s)<title>(.*?)</title>.*?<text[^>]*>([^<]*)")


def articles_as_json_lines(workspace: Workspace) -> Path:
    """Return the path of enwiki-2014-text as JSON Lines, converting it on first use."""
    path = workspace.scratch / "articles.jsonl"
    if path.exists():
        return path
    unfinished = path.with_suffix(".part")
    with unfinished.open("w") as file:
        for part in sorted(workspace.enwiki_2014.iterdir()):
            xml = bz2.decompress(part.read_bytes()).decode()
            for title, text in _TITLE_AND_TEXT.findall(xml):
                record = {"title": html.unescape(title), "text": html.unescape(text)}
                file.write(json.dumps(record) + "\n")
    unfinished.rename(path)
    return path


def documents(workspace: Workspace) -> None:
    """Time `build-bow` on JSON Lines against scikit-learn's CountVectorizer."""
    path = articles_as_json_lines(workspace)
    out = workspace.scratch / "documents"

    def rebuild() -> None:
        shutil.rmtree(out, ignore_errors=True)
        run_quietly(*STREAMSVD, "build-bow", path, "--out", out)

    (ours,) = median_seconds(rebuild, rounds=3)
    peer_command = [*PEER, "count_vectorizer", path, workspace.scratch / "counts.npz"]
    theirs, _ = timed(partial(run_quietly, *peer_command))
    report_ratio("JSON Lines: CountVectorizer / build-bow", theirs, ours, at_least=5)


def matrix_market(workspace: Workspace) -> None:
    """Time reading a Matrix Market file into CSR rows against SciPy, for three layouts of line."""
    csr = sparse.random_array((100_000, 20_000), density=0.002, format="csr", rng=0)
    assert isinstance(csr, sparse.csr_array)
    matrix = csr.tocoo()  # Going through CSR sorts the entries by row.
    row_numbers = (matrix.row + 1).tolist()
    column_numbers = (matrix.col + 1).tolist()
    values = np.round(matrix.data, 6).tolist()
    entries = list(zip(row_numbers, column_numbers, values, strict=True))
    header = f"%%MatrixMarket matrix coordinate real general\n100000 20000 {matrix.nnz}\n"
    path = workspace.scratch / "entries.mtx"
    for layout, line_format in (
        ("spaces", "%d %d %g\n"),
        ("tabs", "%d\t%d\t%g\n"),
        ("padded", "%8d %8d %12g\n"),
    ):
        path.write_text(header + "".join(line_format % entry for entry in entries))
        ours, theirs = median_seconds(
            partial(_read_with_streamsvd, path), partial(_read_with_scipy, path), rounds=7
        )
        report_ratio(f"Matrix Market, {layout}: streamsvd / SciPy", ours, theirs, at_most=2)


def _read_with_streamsvd(path: Path) -> int:
    """Read every block of a sparse file, and return the number of stored values."""
    return sum(block.rows.size for block in open_source(path).blocks())


def _read_with_scipy(path: Path) -> sparse.csr_matrix:
    matrix = io.mmread(path)
    assert not isinstance(matrix, np.ndarray)
    return matrix.tocsr()
