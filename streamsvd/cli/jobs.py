"""From the options that `svd` and `coreset` share to a job, and how a signal ends it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any

import click

from streamsvd.cli import options
from streamsvd.cli.console import catching_signals, progress_bar, say
from streamsvd.files.reading import STDIN

if TYPE_CHECKING:
    from streamsvd.tasks.job import Job


@contextmanager
def open_job(
    inputs: Sequence[Path], given: dict[str, Any], processes: int, caught: list[int]
) -> Iterator["Job"]:
    """A signal that stops a single pass is added to `caught`."""
    from streamsvd.matrices import open_sources
    from streamsvd.tasks.job import Job
    from streamsvd.workers import open_workers

    stop, state = Event(), given["state"]
    piped = any(path == STDIN or path.is_fifo() for path in inputs)
    signals: Any = catching_signals(stop.set, caught) if state or piped else nullcontext()
    reading = options.read_options(given | {"growing": state is not None})
    with (
        open_workers(processes, given["scheduler"]) as pool,
        signals,
        progress_bar(not piped) as progress,
    ):
        sources = open_sources(inputs, reading, given["weights"], stop)
        yield Job(sources, pool, progress, stop, state, given["interval"])


def say_written(paths: Sequence[Path | None]) -> None:
    say(f"Wrote {', '.join(str(path) for path in paths if path)}.")


def exit_if_unfinished(job: "Job", caught: list[int]) -> None:
    if caught:
        say("Stopped by a signal. This is the result for the rows so far.")
        if not job.sources[0].piped:  # A pipe has no other end, but a file was left unfinished.
            raise click.exceptions.Exit(128 + caught[0])
