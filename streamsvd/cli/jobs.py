"""From the options that `svd` and `coreset` share to a job, and how a signal ends it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any

import click

from streamsvd.cli import options
from streamsvd.cli.console import catching_signals, progress_bar, say
from streamsvd.runtime.files.reading import is_pipe

if TYPE_CHECKING:
    from streamsvd.matrices.common.source import Source
    from streamsvd.pipeline.job import Job
    from streamsvd.pipeline.opening import Inputs


@contextmanager
def open_job(
    inputs: Sequence[Path], given: dict[str, Any], processes: int, caught: list[int]
) -> Iterator["Job"]:
    """A signal that stops a single pass is added to `caught`."""
    from streamsvd.pipeline.job import Job
    from streamsvd.pipeline.like import Like
    from streamsvd.pipeline.states.reading import Reading
    from streamsvd.pipeline.states.state import saved_header
    from streamsvd.runtime.workers import open_workers

    stop, state = Event(), given["state"]
    piped = any(map(is_pipe, inputs))
    signals: Any = catching_signals(stop.set, caught) if state or piped else nullcontext()

    saved = saved_header(state)
    like = given["like"] and Like.load(given["like"], given["weighting"])
    opener = inputs_from(inputs, given | {"like": like, "words": Like.of_state(saved)})
    if state:
        opener = opener.continuing(Reading.from_json(saved.get("notes", {}).get("reading", {})))
    with (
        open_workers(processes, given["scheduler"]) as pool,
        signals,
        progress_bar(not piped) as progress,
        opener.opened(stop, progress) as sources,
    ):
        reading = Reading.of(sources, opener.text_field, opener.document)
        means = {name: given[name] for name in ("interval", "memory", "half_life")}
        yield Job(sources, pool, progress, stop, state, like=like, reading=reading, **means)


def inputs_from(paths: Sequence[Path], given: dict[str, Any]) -> "Inputs":
    from streamsvd.pipeline.opening import Inputs

    own = {"paths": paths, "reading": options.read_options(given)}
    return options.settings_from(Inputs, given | own)


def say_remarks(sources: Sequence["Source"], show: Callable[[str], object] = say) -> None:
    for source in sources:
        for remark in source.remarks():
            show(remark)


def say_written(paths: Sequence[Path | None]) -> None:
    say(f"Wrote {', '.join(str(path) for path in paths if path)}.")


def exit_if_unfinished(job: "Job", caught: list[int]) -> None:
    if caught:
        say("Stopped by a signal. This is the result for the rows so far.")
        if not job.sources[0].piped:  # A pipe has no other end, but a file was left unfinished.
            raise click.exceptions.Exit(128 + caught[0])
