"""The commands `coreset`, which selects a few weighted rows, and `merge`, which combines states."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsvd.cli import options
from streamsvd.cli.arguments import FitArguments, arguments_class, pass_arguments
from streamsvd.cli.help_layout import Heading, command, option
from streamsvd.cli.models import check_model_destination
from streamsvd.cli.options import FRACTION, NON_NEGATIVE, PATH, POSITIVE
from streamsvd.cli.reports import (
    log_column_notices,
    print_accuracy,
    print_components,
    print_coreset,
    print_remarks,
    print_row_counts,
    print_written_paths,
)
from streamsvd.cli.running import exit_if_interrupted, open_run
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.locations import Location

if TYPE_CHECKING:
    from streamsvd.decomposition.model import Model
    from streamsvd.pipeline.coreset_result import CoresetResult
    from streamsvd.pipeline.states.state import State

_CORESET_METHODS = click.Choice(["aimed", "calibrated", "singleton"])


@arguments_class
class CoresetArguments(FitArguments):
    outputs: tuple[Path, ...]
    size: int | None
    method: str | None
    samplers: int | None
    eps: float | None
    delta: float | None
    measure: bool
    refine: bool
    seed: int | None
    workers: int


@command()
@options.inputs
@option(
    "--out",
    "outputs",
    type=PATH,
    metavar="FILE",
    required=True,
    multiple=True,
    heading=Heading.OUTPUT,
    help="Coreset file to write: .csv, or .npz, which is also a model. Can be repeated.",
)
@option(
    "--k",
    type=POSITIVE,
    metavar="N",
    show_default="up to 10 for an aimed or sparse coreset, otherwise all",
    heading=Heading.CORESET,
    help="Number of singular values and vectors to compute. An aimed coreset is fitted to these.",
)
@option(
    "--size",
    type=POSITIVE,
    metavar="N",
    show_default="40 × k for an aimed or sparse coreset, otherwise as many as an exact one needs",
    heading=Heading.CORESET,
    help="Maximum number of rows to keep. For dense input with --method singleton, use "
    "--samplers instead.",
)
@option(
    "--method",
    type=_CORESET_METHODS,
    show_default="aimed for sparse input or over 100 columns, otherwise calibrated",
    heading=Heading.CORESET,
    help="How to choose the rows and their weights. 'aimed' fits them to the top k components. "
    "'calibrated' fits them to the Gram matrix: for dense input that preserves every component "
    "unless --size is too small, and for sparse input it is approximate. 'singleton' samples them "
    "at random by leverage, for dense input as in the paper.",
)
@options.fitting
@options.keep_option("Copy this column to the output, and leave it out of the analysis.")
@option(
    "--samplers",
    type=POSITIVE,
    metavar="N",
    show_default="from --eps and --delta for singleton, otherwise at least 50,000",
    heading=Heading.SAMPLING,
    help="Number of samplers, which is about the number of candidate rows kept in memory. Not for "
    "an aimed coreset.",
)
@option(
    "--eps",
    type=FRACTION,
    metavar="FLOAT",
    show_default="0.5 for singleton or with --delta",
    heading=Heading.SAMPLING,
    help="Use as many samplers as the paper's theorem needs for this distortion.",
)
@option(
    "--delta",
    type=FRACTION,
    metavar="FLOAT",
    show_default="0.1",
    heading=Heading.SAMPLING,
    help="Probability of failure that the paper's theorem allows for --eps.",
)
@option(
    "--measure",
    is_flag=True,
    heading=Heading.ACCURACY,
    help="If a single pass could not measure the coreset's error, read the files again to do so.",
)
@option(
    "--refine",
    is_flag=True,
    heading=Heading.ACCURACY,
    help="Like --measure, and also use the accurate SVD from those passes as the model.",
)
@option(
    "--seed",
    type=NON_NEGATIVE,
    metavar="N",
    show_default="0",
    heading=Heading.CORESET,
    help="Random seed.",
)
@option(
    "--workers",
    type=POSITIVE,
    metavar="N",
    default=1,
    heading=Heading.RESOURCES,
    help="Number of worker processes for a single pass. An aimed coreset that takes several "
    "passes uses threads instead.",
)
@options.scheduler_option()
@options.documents
@options.table_format
@pass_arguments(CoresetArguments)
def coreset(args: CoresetArguments) -> None:
    """Select a few weighted rows that stand in for a whole matrix.

    The SVD of the weighted rows matches that of the matrix. By default the match is exact for dense
    input of up to 100 columns. For wider or sparse input it is approximate, and covers the top k
    components. INPUT is anything that `streamsvd svd` reads.

    \b
    Examples:
      streamsvd coreset table.csv --affine --k 3 --out coreset.npz
      streamsvd coreset data/bow --k 7 --weighting tfidf --out articles.csv
      producer | streamsvd coreset - --like topics.npz --half-life 20000 \\
        --state s --out now.csv
    """
    from streamsvd.matrices.common.source import all_column_names
    from streamsvd.pipeline.coreset import CoresetSettings, find_coreset
    from streamsvd.pipeline.coreset_files import check_unedited

    _check_coreset_destinations(args.outputs, [*args.inputs, args.state])
    settings = CoresetSettings(
        k=args.k,
        size=args.size,
        eps=args.eps,
        delta=args.delta,
        samplers=args.samplers,
        affine=args.center,
        method=args.method,
        seed=args.seed,
        weighting=args.weighting,
        measure=args.measure,
        refine=args.refine,
        scale=args.scale,
    )
    caught_signals: list[int] = []
    with open_run(
        args,
        caught_signals,
        outputs=args.outputs,
        pass_workers=args.workers,
        corpus_workers=None,
        titles=True,
    ) as context:
        input_columns = all_column_names(context.sources)
        for path in args.outputs:
            check_unedited(path, input_columns)

        def publish(result: "CoresetResult") -> "CoresetResult":
            def write(model: "Model") -> None:
                _write_outputs(replace(result, model=model), args.outputs, input_columns)

            return replace(result, model=context.monitor.publish(result.model, write))

        result = publish(find_coreset(context, settings, on_checkpoint=publish))
    print_coreset(result, show_refined_error=args.refine, skipped=context.skipped)
    print_remarks(context.sources)
    print_written_paths([*args.outputs, args.state])
    exit_if_interrupted(context, caught_signals)


@arguments_class
class MergeArguments:
    states: tuple[Path, ...]  # to merge
    outputs: tuple[Path, ...]
    k: int | None
    size: int | None
    method: str | None
    state: Path | None  # to write


@command()
@click.argument("states", metavar="STATE...", nargs=-1, required=True, type=PATH)
@option(
    "--out",
    "outputs",
    type=PATH,
    metavar="FILE",
    required=True,
    multiple=True,
    heading=Heading.OUTPUT,
    help="File to write: .npz, or for a coreset also .csv. Can be repeated.",
)
@option(
    "--k",
    type=POSITIVE,
    metavar="N",
    show_default="the states' k, or all if they have none",
    heading=Heading.CORESET,
    help="Number of singular values and vectors to compute for a coreset.",
)
@option(
    "--size",
    type=POSITIVE,
    metavar="N",
    show_default="the states' size, or as many as an exact coreset needs",
    heading=Heading.CORESET,
    help="Maximum number of rows to keep in a coreset.",
)
@option(
    "--method",
    type=_CORESET_METHODS,
    show_default="aimed if the states allow it, otherwise calibrated",
    heading=Heading.CORESET,
    help="How to choose a coreset's rows, as for `streamsvd coreset`.",
)
@option(
    "--state",
    type=PATH,
    metavar="FILE",
    heading=Heading.OUTPUT,
    help="Also write the merged state, to resume it or merge it again later.",
)
@pass_arguments(MergeArguments)
def merge(args: MergeArguments) -> None:
    """Merge the states of separate runs into one model or coreset.

    Each STATE is a file from the --state option of `streamsvd svd` or `streamsvd coreset`. All must
    have the same columns and settings. If they have a half-life, list the oldest first.

    \b
    Example:
      streamsvd coreset a.csv --state a.state --out a.npz
      streamsvd coreset b.csv --state b.state --out b.npz
      streamsvd merge a.state b.state --out both.csv
    """
    from streamsvd.pipeline.states.merging import merge_state_files
    from streamsvd.pipeline.states.state import lock_state

    options.check_outputs_are_not_inputs(args.outputs, [*args.states, args.state])
    with lock_state(args.state):
        merged = merge_state_files(args.states, args.state)
        if merged.stream.kind == "svd":
            _output_merged_model(merged, args)
        else:
            _output_merged_coreset(merged, args)
    print_written_paths([*args.outputs, args.state])


def _output_merged_coreset(merged: "State", args: MergeArguments) -> None:
    """Write and report the coreset of merged `coreset` states, and save the state if requested."""
    from streamsvd.pipeline.coreset import CoresetSettings, result_of

    settings = CoresetSettings(k=args.k, size=args.size, method=args.method)
    settings.check(merged.schema)
    _check_coreset_destinations(args.outputs, [])
    result = result_of(merged, settings)
    if args.state:
        merged.save(args.state)
    _write_outputs(result, args.outputs)
    print_coreset(result)


def _output_merged_model(merged: "State", args: MergeArguments) -> None:
    """Write and report the model of merged `svd` states, and save the state if requested."""
    from streamsvd.pipeline.svd import model_of_state

    if args.size or args.method or args.k not in (None, merged.stream.settings["k"]):
        raise SettingError(
            "States of `streamsvd svd` keep their own k. Drop --k, --size and --method."
        )
    for path in args.outputs:
        check_model_destination(path)
    if args.state:
        merged.save(args.state)
    model = model_of_state(merged)
    for path in args.outputs:
        model.save(path)
    print_components(model)
    print_accuracy(model)
    print_row_counts(model)
    log_column_notices(model)


def _check_coreset_destinations(outputs: Sequence[Path], inputs: Sequence[Location | None]) -> None:
    """Raise if an output cannot be written. Do so early, as a pipe's rows cannot be read again."""
    from streamsvd.pipeline.coreset_files import check_destination

    options.check_outputs_are_not_inputs(outputs, inputs)
    for path in outputs:
        check_destination(path)


def _write_outputs(
    result: "CoresetResult", outputs: Sequence[Path], input_columns: Collection[str] = ()
) -> None:
    from streamsvd.pipeline.coreset_files import write_coreset

    for path in outputs:
        write_coreset(result, path, input_columns)
