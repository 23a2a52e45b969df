import bz2
import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from streamsvd import InputError
from streamsvd.runtime.files import bzip2
from streamsvd.runtime.workers import Workers
from streamsvd.text.corpus.build import BuildSettings, CorpusBuilder
from streamsvd.text.corpus.writer import lock_corpus_folder
from support import articles, contents, dump, finish, start, wait_until

pytestmark = pytest.mark.slow

XML = dump(articles(600)).encode()


def build(folder="bow", progress=lambda *_: None, **settings):
    settings = BuildSettings(segment_bytes=10_000, **settings)
    return CorpusBuilder([Path("dump.bz2")], settings).run(Path(folder), Workers(), progress)


def interrupt_at_80_percent(done, total, note):
    if done > 0.8 * total:
        raise KeyboardInterrupt


def restore_default_sigint():
    """A shell makes its background jobs ignore SIGINT, and their children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.fixture
def expected():
    Path("dump.bz2").write_bytes(bz2.compress(XML, 1))
    build("unbroken")
    return contents("unbroken")


@pytest.mark.parametrize("victim", ["Ctrl-C", "parent", "worker"])
def test_a_killed_build_leaves_no_process_and_resumes(long_dump, victim):
    path, expected = long_dump
    process = start(
        "build-bow", path, "--workers", 2, start_new_session=True, preexec_fn=restore_default_sigint
    )
    wait_until(lambda: list(Path("data/bow/.build").glob("piece-*")))
    workers = psutil.Process(process.pid).children(recursive=True)
    if victim == "Ctrl-C":
        os.killpg(process.pid, signal.SIGINT)
    else:
        (process if victim == "parent" else workers[-1]).kill()
    finish(process, code={"Ctrl-C": 130, "parent": -signal.SIGKILL, "worker": 1}[victim])
    wait_until(
        lambda: all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers), 20
    )
    assert "finished pieces" in finish(start("build-bow", path, "--workers", 2))
    assert contents("data/bow") == expected


def test_finished_bzip2_blocks_are_not_decoded_again(expected, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        build(progress=interrupt_at_80_percent)
    decoded, decode = [], bzip2.decode_block
    monkeypatch.setattr(bzip2, "decode_block", lambda *block: decoded.append(1) or decode(*block))
    build()
    assert len(decoded) <= 2 < len(XML) // 100_000 and contents("bow") == expected


@pytest.mark.parametrize("writes", [0, 3, 20, -2, -1])
def test_a_full_disk_keeps_the_old_corpus_and_the_build_resumes(expected, monkeypatch, writes):
    calls, replace = [], os.replace
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", lambda *paths: (calls.append(1), replace(*paths)))
        build(vocab_size=50)
    old = contents("bow")
    writes_left = writes % len(calls)

    def failing(*paths):
        nonlocal writes_left
        writes_left -= 1
        if writes_left < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(*paths)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "replace", failing)
        build()
    assert contents("bow") == (expected if writes == -1 else old)
    build()
    assert contents("bow") == expected and not Path("bow/.build").exists()


def test_a_changed_dump_or_option_is_noticed(expected):
    status = Path("dump.bz2").stat()
    Path("dump.bz2").write_bytes(bz2.compress(XML.replace("é".encode(), b"z"), 1))
    with pytest.raises(KeyboardInterrupt):
        build(progress=interrupt_at_80_percent)
    Path("dump.bz2").write_bytes(bz2.compress(XML, 1))
    os.utime("dump.bz2", ns=(status.st_atime_ns, status.st_mtime_ns))
    build()
    assert contents("bow") == expected
    assert CorpusBuilder([Path("dump.bz2")], BuildSettings()).load_if_up_to_date(Path("bow"))
    assert not CorpusBuilder([Path("dump.bz2")], BuildSettings(vocab_size=9)).load_if_up_to_date(
        Path("bow")
    )


def test_two_builds_cannot_share_a_folder(expected):
    with (
        lock_corpus_folder(Path("bow")),
        pytest.raises(InputError, match="Another streamsvd process"),
    ):
        build()


def test_the_spawn_start_method_gives_the_same_corpus(long_dump):
    path, expected = long_dump
    program = "import multiprocessing; multiprocessing.set_start_method('spawn')\n"
    program += "from streamsvd.cli import main; main()"
    subprocess.run([sys.executable, "-c", program, "build-bow", path, "--workers", "2"], check=True)
    assert contents("data/bow") == expected
