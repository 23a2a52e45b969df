"""Compile on several cores at once. Processes share their work through the cache on disk."""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from streamsvd.runtime.jit import cache
from streamsvd.runtime.jit.kernel import always_compile, notice
from streamsvd.runtime.machine import core_count

Job = Callable[[], object]  # a function of a module, which calls some kernels

_HELPER = """
import importlib, sys
from streamsvd.runtime.jit import always_compile
always_compile()
for job in sys.argv[1:]:
    module, name = job.split(":")
    getattr(importlib.import_module(module), name)()
"""


def warm(jobs: Sequence[Job], load: bool = False) -> None:
    """Compile the jobs' kernels unless they are cached. `load` also loads those that are."""
    always_compile()
    cold = [
        job for job in jobs if not any(_mark(job, folder).exists() for folder in cache.folders())
    ]
    folder = cache.writable_folder() if cold else None
    shares = min(core_count(), len(cold)) if folder else 1
    with ExitStack() as stack:
        # This process takes the first job, which should be the longest.
        helpers = [_start_helper(cold[share :: shares - 1], stack) for share in range(1, shares)]
        for job in cold[:1]:
            job()
        for helper in helpers:
            with notice:
                notice.start()
                helper.wait()
    for job in jobs if load else cold:
        job()
    for job in cold if folder else []:
        with suppress(OSError):
            mark = _mark(job, folder or Path())
            mark.touch()
            cache.remove_superseded(mark)


def _mark(job: Job, folder: Path) -> Path:
    """Any edit voids a mark, but the job then compiles only the kernels that have changed."""
    keys = f"{cache.machine_key()}-{cache.source_key()}"
    return folder / f"done-{job.__module__}.{job.__name__}-{keys}"


def _start_helper(jobs: Sequence[Job], stack: ExitStack) -> "subprocess.Popen[bytes]":
    """If it fails, the caller compiles its share afterwards."""
    names = [f"{job.__module__}:{job.__name__}" for job in jobs]
    helper = subprocess.Popen(
        [sys.executable, "-P", "-c", _HELPER, *names],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    stack.enter_context(helper)
    stack.callback(helper.kill)
    return helper
