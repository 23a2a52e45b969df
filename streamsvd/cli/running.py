"""Open a command's inputs as a `RunContext`, and handle the signals that stop the run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

import click

from streamsvd.cli.arguments import FitArguments, InputArguments
from streamsvd.cli.console import catch_signals, print_line, progress_bar
from streamsvd.cli.options import check_own_file
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.reading import is_pipe
from streamsvd.runtime.remote.waiting import giving_up_on

if TYPE_CHECKING:
    from streamsvd.pipeline.feature_space import FeatureSpace
    from streamsvd.pipeline.opening import InputSpec
    from streamsvd.pipeline.run_context import RunContext


def describe_inputs(
    args: InputArguments,
    *,
    like: "FeatureSpace | None",
    corpus_workers: int | None,
    titles: bool,
    unknown_words: bool = False,
) -> "InputSpec":
    """Return the description of a command's inputs, ready to be opened.

    `corpus_workers` processes, or by default one per core, build any temporary corpus. `titles` and
    `unknown_words` say whether blocks carry the rows' titles and their out-of-vocabulary counts.
    """
    from streamsvd.pipeline.opening import InputSpec

    read_options = replace(
        args.read_options(),
        vocabulary=args.vocabulary,
        keep=args.keep,
        titles=titles,
        unknown_words=unknown_words,
    )
    return InputSpec(
        args.inputs,
        read_options,
        weights=args.weights,
        like=like,
        text_field=args.text_field,
        document=args.document,
        workers=corpus_workers,
        scheduler=args.scheduler,
    )


@contextmanager
def open_run(
    args: FitArguments,
    caught_signals: list[int],
    *,
    outputs: Sequence[Path],
    pass_workers: int,
    corpus_workers: int | None,
    titles: bool,
) -> Iterator["RunContext"]:
    """Open the inputs, the workers and the progress bar of `svd` or `coreset`, and yield them.

    `outputs` are the files of `--out`. `pass_workers` is the number of local processes that make
    the passes. `corpus_workers` and `titles` go to `describe_inputs`. With a state or a pipe,
    SIGINT or SIGTERM ends the pass cleanly, and its number is appended to `caught_signals`.
    """
    from streamsvd.pipeline.feature_space import FeatureSpace
    from streamsvd.pipeline.monitoring import Monitor
    from streamsvd.pipeline.run_context import RunContext
    from streamsvd.pipeline.states.notes import StatePreview
    from streamsvd.pipeline.states.recorded_options import RecordedOptions
    from streamsvd.pipeline.states.state import read_saved_header
    from streamsvd.runtime.workers import open_workers

    _check_position(args)
    files = [*args.inputs, *outputs, args.state, args.like]
    check_own_file("--log", args.log, [*files, args.rejects])
    skipped = args.open_skipped_rows(files)
    monitor = Monitor(skipped, outputs, args.log, args.steady_signs)
    stop = Event()
    is_piped = any(map(is_pipe, args.inputs))
    stops_cleanly = args.state is not None or is_piped

    saved = StatePreview.from_header(read_saved_header(args.state))
    like = FeatureSpace.load(args.like, args.weighting) if args.like else None
    inputs = describe_inputs(args, like=like, corpus_workers=corpus_workers, titles=titles)
    read_options = replace(
        inputs.read_options, positioned=args.from_row is not None, appended=args.append
    )
    inputs = replace(
        inputs,
        read_options=read_options,
        state_vocabulary=FeatureSpace.of_state(saved),
        weighting=args.weighting,
    )
    if args.state:
        inputs = inputs.with_recorded_options(saved.recorded_options)
    with (
        open_workers(pass_workers, args.scheduler) as workers,
        catch_signals(stop.set, caught_signals) if stops_cleanly else nullcontext(),
        giving_up_on(stop),
        progress_bar(heartbeat=not is_piped) as progress,
        inputs.opened(stop, progress) as sources,
    ):
        yield RunContext(
            sources,
            workers,
            progress,
            stop,
            state_path=args.state,
            interval=args.interval,
            like=like,
            cache_bytes=args.memory,
            half_life=args.half_life,
            recorded_options=RecordedOptions.of(sources, inputs.text_field, inputs.document),
            skipped=skipped,
            from_row=args.from_row,
            append=args.append,
            monitor=monitor,
        )
        skipped.commit()


def _check_position(args: FitArguments) -> None:
    """Raise if `--from-row` or `--append` is given with the other, or with no state."""
    if args.from_row is not None and args.append:
        raise SettingError("--from-row and --append both say which rows are new. Give only one.")
    if args.state is None and (args.from_row is not None or args.append):
        flag = "--append" if args.append else "--from-row"
        raise SettingError(f"{flag} says which rows are new to a state. Add --state FILE.")


def exit_if_interrupted(context: "RunContext", caught_signals: list[int]) -> None:
    """Report a run that a signal stopped, and exit with 128 + the signal's number.

    If the input is a pipe, which may be endless, a signal is a normal end, and this returns.
    """
    if caught_signals:
        print_line("Stopped by a signal. This is the result for the rows so far.")
        if not context.sources[0].piped:
            raise click.exceptions.Exit(128 + caught_signals[0])
