"""The commands that make a coreset of a user's matrix."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsvd.cli import options
from streamsvd.cli.jobs import exit_if_unfinished, open_job, say_remarks, say_written
from streamsvd.cli.options import FRACTION, NATURAL, PATH, POSITIVE
from streamsvd.cli.reports import note_columns, say_accuracy, say_components, say_coreset, say_rows
from streamsvd.runtime.errors import SettingError

if TYPE_CHECKING:
    from streamsvd.pipeline.coreset_result import CoresetResult
    from streamsvd.pipeline.states.state import State

_result_options = options.together(
    click.option(
        "--out",
        "outputs",
        type=PATH,
        required=True,
        multiple=True,
        help="A .npz or .csv file. Repeat it for both.",
    ),
    click.option(
        "--k",
        type=POSITIVE,
        show_default="10, or all if the coreset is exact",
        help="Singular vectors to compute.",
    ),
    click.option(
        "--size",
        type=POSITIVE,
        show_default="40k, or exact up to 100 dense columns",
        help="The most rows to keep.",
    ),
    click.option(
        "--method",
        type=click.Choice(["aimed", "calibrated", "singleton"]),
        show_default="aimed for sparse or wide rows, else calibrated",
        help="aimed keeps the top k components, calibrated all. singleton is the paper's.",
    ),
)


@click.command()
@options.inputs
@_result_options
@options.rows("affine")
@options.keep
@click.option(
    "--samplers",
    type=POSITIVE,
    show_default="50000, or more if wide",
    help="Dense: about how many rows to store.",
)
@click.option(
    "--eps",
    type=FRACTION,
    show_default="0.5 for singleton",
    help="Dense: take the samplers from the theorem.",
)
@click.option(
    "--delta", type=FRACTION, show_default="0.1", help="Dense: the theorem's chance of failure."
)
@click.option("--measure", is_flag=True, help="After one pass, read the files again for the error.")
@click.option("--refine", is_flag=True, help="Measure, and return the data's values and vectors.")
@click.option("--seed", type=NATURAL, show_default="0", help="Fixes every random choice.")
@click.option("--workers", type=POSITIVE, default=1, help="Local processes, for a single pass.")
@options.scheduler
@options.documents
@options.reading
def coreset(inputs: tuple[Path, ...], outputs: tuple[Path, ...], **given: Any) -> None:
    """Pick a few weighted rows that stand in for a matrix.

    INPUT is anything that `streamsvd svd` reads.

    \b
    Examples:
      streamsvd coreset table.csv --affine --k 3 --out coreset.npz
      streamsvd coreset data/bow --k 7 --weighting tfidf --out articles.csv
      producer | streamsvd coreset - --like topics.npz --half-life 20000 --state s --out now.csv
    """
    from streamsvd.matrices.common.source import column_names_of
    from streamsvd.pipeline.coreset import CoresetSettings, find_coreset
    from streamsvd.pipeline.coreset_files import refuse_edited

    _check_destinations(outputs, [*inputs, given["state"]])
    settings, caught = options.settings_from(CoresetSettings, given), list[int]()
    processes = given.pop("workers")
    with open_job(inputs, given | {"titles": True}, processes, caught) as job:
        known = column_names_of(job.sources)
        for path in outputs:
            refuse_edited(path, known)
        result = find_coreset(job, settings, lambda result: _write(result, outputs, known))
        _write(result, outputs, known)
    say_coreset(result, settings.refine)
    say_remarks(job.sources)
    say_written([*outputs, given["state"]])
    exit_if_unfinished(job, caught)


@click.command()
@click.argument("states", metavar="STATE...", nargs=-1, required=True, type=PATH)
@_result_options
@click.option("--state", type=PATH, help="Also write the merged state, to go on or merge further.")
def merge(states: tuple[Path, ...], outputs: tuple[Path, ...], **given: Any) -> None:
    """Merge states that were fitted apart into the coreset or the model of all their rows.

    \b
    Example:
      streamsvd coreset a.csv --state a.state --out a.npz
      streamsvd coreset b.csv --state b.state --out b.npz
      streamsvd merge a.state b.state --out both.csv
    """
    from streamsvd.pipeline.states.merging import merged_states
    from streamsvd.pipeline.states.state import holding

    options.refuse_overlap(outputs, [*states, given["state"]])
    with holding(given["state"]):
        state = merged_states(states, given["state"])
        (_merged_model if state.stream.kind == "svd" else _merged_coreset)(state, outputs, given)
    say_written([*outputs, given["state"]])


def _merged_coreset(state: "State", outputs: tuple[Path, ...], given: dict[str, Any]) -> None:
    from streamsvd.pipeline.coreset import CoresetSettings, result_of

    settings = options.settings_from(CoresetSettings, given)
    settings.check(state.schema)
    _check_destinations(outputs, [])
    result = result_of(state, settings)
    if given["state"]:
        state.save(given["state"])
    _write(result, outputs)
    say_coreset(result)


def _merged_model(state: "State", outputs: tuple[Path, ...], given: dict[str, Any]) -> None:
    from streamsvd.cli.models import check_destination
    from streamsvd.pipeline.svd import model_of

    if given["size"] or given["method"] or given["k"] not in (None, state.stream.settings["k"]):
        raise SettingError(
            "States of `streamsvd svd` keep their own k. Drop --k, --size and --method."
        )
    for path in outputs:
        check_destination(path)
    if given["state"]:
        state.save(given["state"])
    model = model_of(state)
    for path in outputs:
        model.save(path)
    say_components(model)
    say_accuracy(model)
    say_rows(model, 0)
    note_columns(model)


def _check_destinations(outputs: tuple[Path, ...], inputs: list[Path | None]) -> None:
    """This comes first: a pipe's rows cannot be read again after a late refusal."""
    from streamsvd.pipeline.coreset_files import check_destination

    options.refuse_overlap(outputs, inputs)
    for path in outputs:
        check_destination(path)


def _write(result: "CoresetResult", outputs: tuple[Path, ...], known: Collection[str] = ()) -> None:
    from streamsvd.pipeline.coreset_files import write_coreset

    for path in outputs:
        write_coreset(result, path, known)
