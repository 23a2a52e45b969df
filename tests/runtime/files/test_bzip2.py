"""Byte ranges of a bzip2 file decode to the original content, and damage is detected."""

import bz2
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsvd.runtime.errors import DamagedInput
from streamsvd.runtime.files import bzip2


def read_in_ranges(content, step, level=1):
    """Compress the content, and decode it again in ranges of `step` compressed bytes."""
    packed = bz2.compress(content, level)
    Path("data.bz2").write_bytes(packed)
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
def test_runs_and_periods_survive_a_round_trip(runs):
    content = b"".join(unit * count for unit, count in runs)
    assert read_in_ranges(content, 50) == content


@pytest.mark.usefixtures("_one_decoder")
@pytest.mark.parametrize(("step", "level"), [(9973, 1), (10**7, 1), (200_000, 9)])
def test_any_byte_ranges_together_give_the_whole(step, level):
    content = (np.random.default_rng(0).zipf(1.5, 1_100_000) % 256).astype(np.uint8).tobytes()
    assert read_in_ranges(content, step, level) == content


@pytest.fixture
def streams(monkeypatch):
    """Return some content, and the same compressed as two streams of several blocks and windows."""
    monkeypatch.setattr(bzip2, "WINDOW_BYTES", 70_001)
    content = (np.random.default_rng(0).zipf(1.5, 700_000) % 256).astype(np.uint8).tobytes()
    return content, bz2.compress(content[:450_000], 1) + bz2.compress(content[450_000:], 1)


def decompress(packed, threads=3):
    Path("data.bz2").write_bytes(packed)
    return b"".join(bzip2.decompress_file(Path("data.bz2"), threads))


@pytest.mark.parametrize(("threads", "trailer"), [(1, b""), (3, b""), (3, b"signed: me")])
def test_a_whole_file_is_unpacked_in_order(streams, threads, trailer):
    content, packed = streams
    assert decompress(packed + trailer, threads) == content


def test_damage_to_any_magic_number_or_block_is_detected(streams):
    packed = streams[1]
    for bit in bzip2.find_magic_numbers(np.frombuffer(bytearray(packed), np.uint8), len(packed)):
        for offset in (bit // 8 + 2, bit // 8 + 8):
            flipped = packed[:offset] + bytes([packed[offset] ^ 16]) + packed[offset + 1 :]
            for damaged in (flipped, packed[:offset]):
                with pytest.raises(DamagedInput, match="near byte"):
                    decompress(damaged)
