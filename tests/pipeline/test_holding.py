"""Files that fit in `--memory` are read once and cached. Others give the same result in passes."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from streamsvd import Model
from streamsvd.matrices.common.source import Source
from streamsvd.pipeline.run_context import default_cache_bytes
from streamsvd.runtime import machine
from support import topics


@pytest.mark.parametrize(
    ("memory", "is_cached"), [("1G", True), ("1.5mb", True), ("40K", False), (0, False)]
)
@pytest.mark.parametrize("name", ["rows.npz", "rows.svm"])
def test_rows_are_cached_only_if_they_fit(cli, monkeypatch, name, memory, is_cached):
    rows = topics(400, 3600)
    sparse.save_npz("rows.npz", rows)
    dump_svmlight_file(sparse.csr_matrix(rows.toarray()), np.zeros(400), "rows.svm")
    reads, blocks = [], Source.blocks
    monkeypatch.setattr(Source, "blocks", lambda self: reads.append(1) or blocks(self))

    cli("svd", name, "--k", 3, "--memory", memory, "--out", "model.npz")
    truth = np.sqrt(np.linalg.eigvalsh((rows @ rows.T).toarray())[::-1][:3])
    np.testing.assert_allclose(Model.load("model.npz").values, truth, 1e-3)
    assert (len(reads) == 1) == is_cached


def test_the_default_keeps_to_a_containers_limit(monkeypatch):
    monkeypatch.setattr(
        machine.Path, "read_text", lambda path: "0::/" if path.name == "cgroup" else "400000000"
    )
    assert default_cache_bytes() == 10**8


def test_sizes_take_units_and_integers_take_exponents(cli):
    np.save("t.npy", np.eye(3))
    assert "such as 500M" in cli("svd", "t.npy", "--memory", "lots", "--out", "m.npz", code=2)
    assert "not an integer" in cli(
        "coreset", "t.npy", "--samplers", "2.5", "--out", "c.npz", code=2
    )
    cli("coreset", "t.npy", "--samplers", "1.5e3", "--out", "c.npz")
    assert "samplers: 1500" in cli("info", "c.npz")
