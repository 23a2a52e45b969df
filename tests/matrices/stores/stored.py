"""What the tests of the stores share."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from streamsvd import InputError
from streamsvd.linalg.rows import to_dense
from streamsvd.matrices import open_source
from streamsvd.matrices.common.read_options import ReadOptions

ROWS = np.random.default_rng(0).normal(size=(40, 6))


def opened(name, **options):
    return open_source(Path(name), ReadOptions(**options))


def rows_of(source):
    """Read a source as workers do: each part by itself, after pickling."""
    parts = [pickle.loads(pickle.dumps(part)) for part in source.parts()]
    rows = np.vstack([to_dense(block.rows) for part in parts for block in part.blocks()])
    source.check_unchanged()
    return rows


def read(name, **options):
    return rows_of(opened(name, **options))


def refusal(name, **options):
    with pytest.raises(InputError) as caught:
        read(name, **options)
    assert str(caught.value).startswith(name)
    return str(caught.value)
