import bz2
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsvd.runtime.errors import DamagedInput
from streamsvd.runtime.files import bzip2


def read_in_ranges(content, step, level=1):
    Path("data.bz2").write_bytes(packed := bz2.compress(content, level))
    ranges = (
        bzip2.read_blocks(Path("data.bz2"), start, start + step)
        for start in range(0, len(packed), step)
    )
    return b"".join(block.data for blocks in ranges for block in blocks)


@pytest.fixture(params=["our decoder", "libbz2"])
def _one_decoder(request, monkeypatch):
    if request.param == "libbz2":
        monkeypatch.setattr(bzip2, "decode_block", lambda *_: None)
    else:
        monkeypatch.setattr(bzip2, "bz2", None)


@pytest.mark.usefixtures("_one_decoder")
@given(
    st.lists(
        st.tuples(st.binary(min_size=1, max_size=6), st.integers(1, 700)), min_size=1, max_size=12
    )
)
def test_runs_and_periods_decode_as_they_were(runs):
    content = b"".join(unit * count for unit, count in runs)
    assert read_in_ranges(content, 50) == content


@pytest.mark.usefixtures("_one_decoder")
@pytest.mark.parametrize(("step", "level"), [(9973, 1), (10**7, 1), (200_000, 9)])
def test_any_byte_ranges_together_give_the_whole(step, level):
    content = (np.random.default_rng(0).zipf(1.5, 1_100_000) % 256).astype(np.uint8).tobytes()
    assert read_in_ranges(content, step, level) == content


@pytest.fixture
def streams(monkeypatch):
    """Some content, and two bzip2 streams of it, which span several blocks and windows."""
    monkeypatch.setattr(bzip2, "WINDOW_BYTES", 70_001)
    content = (np.random.default_rng(0).zipf(1.5, 700_000) % 256).astype(np.uint8).tobytes()
    return content, bz2.compress(content[:450_000], 1) + bz2.compress(content[450_000:], 1)


def unpacked(packed, threads=3):
    Path("data.bz2").write_bytes(packed)
    return b"".join(bzip2.unpacked(Path("data.bz2"), threads))


@pytest.mark.parametrize(("threads", "trailer"), [(1, b""), (3, b""), (3, b"signed: me")])
def test_a_whole_file_is_unpacked_in_order(streams, threads, trailer):
    content, packed = streams
    assert unpacked(packed + trailer, threads) == content


def test_damage_to_any_mark_or_block_is_noticed(streams):
    packed = streams[1]
    for mark in bzip2.find_marks(np.frombuffer(bytearray(packed), np.uint8), len(packed)):
        for place in (mark // 8 + 2, mark // 8 + 8):
            flipped = packed[:place] + bytes([packed[place] ^ 16]) + packed[place + 1 :]
            for damaged in (flipped, packed[:place]):
                with pytest.raises(DamagedInput, match="near byte"):
                    unpacked(damaged)
