"""Compile kernels ahead of their use, on several cores at once.

Numba compiles one function at a time in a process. So subprocesses each compile a share of the
kernels, and pass the results back through the disk cache. An empty *marker* file in the cache
records that a warm-up job's kernels are all there.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

from streamsvd.runtime.jit import cache
from streamsvd.runtime.jit.kernel import always_compile, compile_notice
from streamsvd.runtime.jit.numba_internals import is_cache_enabled
from streamsvd.runtime.machine import core_count

# A module-level function that calls some kernels on tiny inputs, so that they get compiled.
WarmupJob = Callable[[], object]

_SUBPROCESS_PROGRAM = """
import importlib, sys
from streamsvd.runtime.jit import always_compile
always_compile()
for job in sys.argv[1:]:
    module, name = job.split(":")
    getattr(importlib.import_module(module), name)()
"""


def precompile(jobs: Sequence[WarmupJob], load: bool = False) -> None:
    """Compile the kernels of each job that is not marked as cached. List the longest job first.

    With `load`, also run the marked jobs, which loads their kernels into this process. If there is
    no cache to write to, this process compiles everything itself.
    """
    always_compile()
    uncached = [job for job in jobs if not _is_cached(job)]
    if uncached:
        _compile_in_parallel(uncached)
    # This loads what the subprocesses compiled, and compiles whatever they failed to.
    for job in jobs if load else uncached:
        job()
    for job in uncached:
        _mark_as_cached(job)


def _compile_in_parallel(jobs: Sequence[WarmupJob]) -> None:
    """Run the first job in this process, and share the others among subprocesses, if any."""
    processes = min(core_count(), len(jobs)) if cache.writable_folder() else 1
    with ExitStack() as stack:
        children = [
            _start_subprocess(jobs[first :: processes - 1], stack) for first in range(1, processes)
        ]
        jobs[0]()
        if not is_cache_enabled():  # Nothing that the subprocesses compile could be loaded.
            return
        for child in children:
            with compile_notice:
                compile_notice.start()
                child.wait()


def _start_subprocess(jobs: Sequence[WarmupJob], stack: ExitStack) -> "subprocess.Popen[bytes]":
    """Start a process that runs the jobs with no output, and is killed when `stack` closes."""
    names = [f"{job.__module__}:{job.__name__}" for job in jobs]
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", _SUBPROCESS_PROGRAM, *names],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    stack.enter_context(child)
    stack.callback(child.kill)
    return child


def _is_cached(job: WarmupJob) -> bool:
    name = _marker_name(job)
    return any((folder / name).exists() for folder in cache.cache_folders())


def _mark_as_cached(job: WarmupJob) -> None:
    if folder := cache.writable_folder():
        with suppress(OSError):
            marker = folder / _marker_name(job)
            marker.touch()
            cache.remove_superseded(marker)


def _marker_name(job: WarmupJob) -> str:
    """Return the name of a job's marker file.

    Each edit to the package changes the name. The job then runs again, but compiles only the
    kernels that have changed.
    """
    return f"done-{job.__module__}.{job.__name__}-{cache.machine_key()}-{cache.source_key()}"
