"""The cache of compiled code is never stale or an obstacle, and small inputs compile nothing."""

import bz2
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamsvd import StreamingCoreset, truncated_svd
from streamsvd.linalg import sparse_product
from streamsvd.linalg.summary import Block
from streamsvd.matrices.table.records import squeeze_whitespace
from streamsvd.pipeline.states.fingerprints import row_hashes
from streamsvd.runtime.jit.dependencies import dependency_key
from streamsvd.runtime.jit.kernel import Kernel
from support import ROOT, articles, dump, heavy_tailed, topics

pytestmark = pytest.mark.slow

# Prints the result of one kernel, and the number of times that it was loaded from the cache.
DRAW = """
import numpy as np
from streamsvd.coresets.draws import memberships
from streamsvd.runtime.jit import always_compile
always_compile()
kept = memberships(np.uint64(1), np.arange(64), np.ones(64), 1)[0]
print(kept.tobytes().hex(), len(memberships.stats.cache_hits))
"""


def python(program, **variables):
    """Start Python on a program, with the `site` copy of the package and the default cache."""
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment = {**inherited, "PYTHONPATH": "site", **variables}
    return subprocess.Popen(
        [sys.executable, "-c", program], env=environment, stdout=subprocess.PIPE, text=True
    )


def output_of(process):
    """Wait for a process to succeed, and return the words that it printed."""
    output = process.communicate(timeout=200)[0]
    assert process.returncode == 0
    return output.split()


@pytest.fixture
def site():
    """Return a copy of the package that has no cache, and that a test may edit."""
    shutil.copytree(
        ROOT / "streamsvd", "site/streamsvd", ignore=shutil.ignore_patterns("__pycache__")
    )
    return Path("site/streamsvd")


def test_cold_processes_agree_and_a_change_in_another_file_is_noticed(site):
    (first,) = {output_of(process)[0] for process in [python(DRAW) for _ in range(3)]}
    assert output_of(python(DRAW)) == [first, "1"]
    for entry in site.glob("__pycache__/streamsvd-*/*memberships*"):
        entry.write_bytes(entry.read_bytes()[:-9])
    assert output_of(python(DRAW)) == [first, "0"]
    hashing = site / "runtime" / "hashing.py"
    hashing.write_text(hashing.read_text("utf-8").replace("0x9E37", "0x1E37") + "\n", "utf-8")
    assert output_of(python(DRAW))[0] != first


def test_only_an_edit_to_what_a_kernel_depends_on_compiles_it_again(site):
    def after_editing(name, old, new):
        source = (site / name).read_text("utf-8")
        assert old in source
        (site / name).write_text(source.replace(old, new), "utf-8")
        return output_of(python(DRAW))

    first = output_of(python(DRAW))[0]
    longer_docstrings = after_editing("runtime/hashing.py", '"""Return', '"""Moved.\n\n    Return')
    assert longer_docstrings == [first, "1"]
    assert after_editing("coresets/draws.py", "\ndef ", "\n# A comment.\ndef ") == [first, "1"]
    assert after_editing("runtime/hashing.py", "(30)", "(29)")[0] != first
    assert len(list(site.glob("__pycache__/streamsvd-*/*memberships*"))) == 1


def test_every_kernel_has_a_key_of_its_own_that_is_the_same_in_every_process():
    program = """
import importlib, pkgutil, streamsvd
from streamsvd.runtime.jit.dependencies import dependency_key
from streamsvd.runtime.jit.kernel import Kernel
for module in pkgutil.walk_packages(streamsvd.__path__, "streamsvd."):
    if not module.name.startswith(("streamsvd.__", "streamsvd.sklearn", "streamsvd.figures")):
        for member in vars(importlib.import_module(module.name)).values():
            if isinstance(member, Kernel) and member.__module__ == module.name:
                print(dependency_key(member))
"""
    processes = [python(program, PYTHONHASHSEED=seed) for seed in "12"]
    first, second = map(output_of, processes)
    assert first == second and len(set(first)) == len(first) > 50


def test_it_runs_where_the_installation_and_the_home_folder_cannot_be_written(site, tmp_path):
    """A file takes the place of each folder, because permissions would not stop the superuser."""
    (site / "__pycache__").touch()
    variables = {"HOME": "/dev/null", "XDG_CACHE_HOME": "/dev/null", "TMPDIR": str(tmp_path)}
    assert [output_of(python(DRAW, **variables))[1] for _ in range(2)] == ["0", "1"]


def test_a_small_table_compiles_nothing(tmp_path):
    np.savetxt("t.csv", heavy_tailed(20_000, 5), delimiter=",")
    program = "from streamsvd.cli import main\n" + "".join(
        f"main('{name} t.csv --center --out {name}.npz'.split(), standalone_mode=False)\n"
        for name in ("coreset", "svd")
    )
    assert "(exact)" in output_of(python(program, NUMBA_CACHE_DIR=str(tmp_path / "cache")))
    assert not list(tmp_path.glob("cache/*/*"))


@pytest.mark.parametrize("rank", [2, 5])
def test_uncompiled_versions_agree_with_their_kernels(monkeypatch, rank):
    def results():
        """Return the arrays that must be equal, and those that may differ by rounding."""
        rows = heavy_tailed(1500, rank) @ heavy_tailed(rank, 5)
        matrix = topics(200, 600)
        stream = StreamingCoreset(5, samplers=300, affine=True)
        stream.update(rows)
        coresets = [stream.coreset(method) for method in ("singleton", "calibrated")]
        hashes = [row_hashes(Block(np.arange(200), form)) for form in (matrix, matrix.toarray())]
        ids = [coreset.ids for coreset in coresets]
        weights = [coreset.weights for coreset in coresets]
        text = np.array(squeeze_whitespace(b" a\v\t b\f \r\n\n c "))
        return [*ids, *hashes, text], [*weights, truncated_svd(matrix, 3).values]

    exact, rounded = results()
    monkeypatch.setattr(Kernel, "uncompiled_budget", np.inf)
    uncompiled_exact, uncompiled_rounded = results()
    assert all(map(np.array_equal, exact, uncompiled_exact))
    assert np.array_equal(exact[2], exact[3])  # A row has one hash, whether sparse or dense.
    assert all(map(np.allclose, rounded, uncompiled_rounded))


def test_after_compile_a_command_finds_all_its_code():
    cache = {name: os.environ[name] for name in os.environ.keys() & {"NUMBA_CACHE_DIR"}}
    command = "from streamsvd.cli import main; main(['compile'])"
    assert "compiled" in output_of(python(command, PYTHONPATH="", **cache))
    Path("d.xml.bz2").write_bytes(bz2.compress(dump(articles(300)).encode()))
    program = """
from streamsvd.cli import main
from streamsvd.runtime.jit.kernel import always_compile, compile_notice
always_compile()
compile_notice.start = lambda: print("MISSED")  # No kernel is made before this.
for line in ("build-bow d.xml.bz2", "run --k 2 --d 3 --repeats 1", "coreset data/bow --out c.npz"):
    main(line.split(), standalone_mode=False)
"""
    output = output_of(python(program, PYTHONPATH="", **cache))
    assert "c.npz." in output and "MISSED" not in output


def test_a_key_covers_the_methods_of_a_class_that_generates_code(monkeypatch):
    key_of, kernel = dependency_key.__wrapped__, sparse_product.csr_panel_product
    before = key_of(kernel)
    monkeypatch.setattr(sparse_product._RowCodeGenerator, "__init__", sparse_product._row_intrinsic)
    assert key_of(kernel) != before
