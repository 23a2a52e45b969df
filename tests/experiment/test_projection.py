"""Test the Gaussian random projection, and the files that `streamsvd project` writes."""

from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from streamsvd import load_corpus
from streamsvd.experiment.projection import gaussian_transform, project, project_rows
from streamsvd.matrices import open_source
from streamsvd.runtime.workers import Workers


def test_the_projection_is_scipys_product_and_the_same_for_any_chunks():
    matrix = sparse.random_array(
        (300, 500), density=0.03, format="csr", rng=np.random.default_rng(0)
    )
    transform = gaussian_transform(500, 7, 0)
    whole = project_rows(matrix, transform)
    np.testing.assert_allclose(whole, matrix @ transform, atol=1e-12)
    for size in (1, 64):
        chunks = [
            project_rows(matrix[start : start + size], transform) for start in range(0, 300, size)
        ]
        assert np.array_equal(np.vstack(chunks), whole)
    assert np.array_equal(project_rows(matrix.toarray(), transform), whole)


def test_squared_norms_are_preserved_on_average():
    assert np.square(gaussian_transform(5000, 30, 1)).sum(axis=1).mean() == pytest.approx(
        1, abs=0.02
    )


@pytest.mark.slow
def test_the_command_is_seeded_and_the_same_for_any_workers(cli):
    cli("synth", "--rows", 20_500, "--columns", 50, "--workers", 1)
    for name, options in {"a": ("--workers", 1), "b": ("--workers", 2), "c": ("--seed", 1)}.items():
        cli("project", "--d", 3, "--out", f"{name}.npy", *options)
    np.testing.assert_allclose(
        np.load("a.npy"), load_corpus("data/bow").to_csr() @ gaussian_transform(50, 3, 0), atol=1e-9
    )
    assert Path("a.npy").read_bytes() == Path("b.npy").read_bytes()
    assert not np.allclose(np.load("a.npy"), np.load("c.npy"))


def test_only_a_projection_is_overwritten(cli):
    np.save("mine.npy", np.eye(3))
    cli("project", "--d", 2, "--input", "mine.npy", "--out", "theirs.npy")
    cli("project", "--d", 1, "--input", "mine.npy", "--out", "theirs.npy")
    assert "did not write it" in cli(
        "project", "--d", 2, "--input", "theirs.npy", "--out", "mine.npy", code=1
    )
    assert np.array_equal(np.load("mine.npy"), np.eye(3))


def test_only_the_temporary_files_of_the_same_output_are_deleted(tmp_path):
    np.save(tmp_path / "in.npy", np.eye(3))
    killed, other = (tmp_path / f".{name}.0123abcd.tmp" for name in ("o[1].npy", "o1.npy"))
    for path in (killed, other):
        path.write_bytes(b"rows")
    project(open_source(tmp_path / "in.npy"), 2, 0, tmp_path / "o[1].npy", Workers())
    assert set(tmp_path.glob(".*")) == {other}
