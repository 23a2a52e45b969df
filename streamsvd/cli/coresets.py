"""The commands that make a coreset of a user's matrix."""

import textwrap
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsvd.cli import options
from streamsvd.cli.console import catching_signals, progress_bar, say
from streamsvd.cli.options import NATURAL, PATH, POSITIVE
from streamsvd.files.reading import STDIN

if TYPE_CHECKING:
    from streamsvd.passes.job import Job
    from streamsvd.passes.outputs import Answer

TOP_WORDS, TOP_ROWS = 8, 3
_FRACTION = click.FloatRange(0, 1, min_open=True, max_open=True)

_answer_options = options.together(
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
        show_default="all if dense, 10 if sparse",
        help="Singular vectors to compute.",
    ),
    click.option(
        "--size",
        type=POSITIVE,
        show_default="exact if dense, 40k if sparse",
        help="The most rows to keep.",
    ),
    click.option(
        "--method",
        type=click.Choice(["calibrated", "singleton"]),
        default="calibrated",
        help="singleton is the paper's random sample.",
    ),
)


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@_answer_options
@click.option("--affine", is_flag=True, default=None, help="Dense: centre the rows, as PCA does.")
@click.option(
    "--samplers",
    type=POSITIVE,
    show_default="50000, or more if wide",
    help="Dense: about how many rows to store.",
)
@click.option(
    "--eps",
    type=_FRACTION,
    show_default="0.5 for singleton",
    help="Dense: take the samplers from the theorem.",
)
@click.option(
    "--delta", type=_FRACTION, show_default="0.1", help="Dense: the theorem's chance of failure."
)
@click.option(
    "--weighting",
    type=click.Choice(["counts", "log", "tfidf"]),
    show_default="counts",
    help="Sparse: reweigh the counts.",
)
@click.option("--vocabulary", type=PATH, help="Sparse: the columns' words, one a line.")
@click.option("--measure", is_flag=True, help="Sparse: read the input again, for the true error.")
@click.option("--refine", is_flag=True, help="Sparse: measure, and improve the vectors as well.")
@click.option("--seed", type=NATURAL, show_default="0", help="Fixes every random choice.")
@click.option("--state", type=PATH, help="Checkpoint to this file, and carry on from it.")
@click.option(
    "--interval",
    metavar="SECONDS",
    type=click.FloatRange(min=0),
    default=10.0,
    help="The time between checkpoints.",
)
@click.option("--workers", type=POSITIVE, default=1, help="Local processes.")
@options.scheduler
@options.reading
def coreset(inputs: tuple[Path, ...], workers: int, scheduler: str | None, **given: Any) -> None:
    """Pick a few weighted rows that stand in for a matrix.

    Dense INPUT is .npy, CSV, TSV, Parquet, or - for a table on standard input. Sparse INPUT is a
    corpus, SciPy .npz, Matrix Market or UCI bag-of-words. Text may be compressed.

    \b
    Examples:
      streamsvd coreset table.csv --affine --k 3 --out coreset.npz
      streamsvd coreset data/bow --k 7 --weighting tfidf --out articles.csv
      sensor | streamsvd coreset - --state sensor.state --out now.npz
    """
    from streamsvd.matrices import open_source
    from streamsvd.workers import open_workers

    job = _job(inputs, given)
    endless = job.state or any(path == STDIN or path.is_fifo() for path in inputs)
    signals: Any = catching_signals(job.stop.set) if endless else nullcontext([])
    with open_workers(workers, scheduler) as pool, signals as caught, progress_bar() as progress:
        sources = [open_source(path, options.read_options(given), job.stop) for path in inputs]
        answer = job.fit(sources, pool, progress)
    if caught:
        say("Stopped by a signal. This is the coreset of the rows so far.")
    _report(answer, job)
    if caught and not sources[0].piped:  # A pipe has no other end, but a file was left unfinished.
        raise click.exceptions.Exit(128 + caught[0])


@click.command()
@click.argument("states", metavar="STATE...", nargs=-1, required=True, type=PATH)
@_answer_options
@click.option("--state", type=PATH, help="Also write the merged state, to go on or merge further.")
def merge(states: tuple[Path, ...], **given: Any) -> None:
    """Merge states that were fitted apart into the coreset of all their rows.

    \b
    Example:
      streamsvd coreset a.csv --state a.state --out a.npz
      streamsvd coreset b.csv --state b.state --out b.npz
      streamsvd merge a.state b.state --out both.csv
    """
    job = _job(states, given)
    _report(job.merge(states), job)


def _job(inputs: tuple[Path, ...], given: dict[str, Any]) -> "Job":
    from streamsvd.passes.fit import FitSettings
    from streamsvd.passes.job import Job

    job = options.settings_from(
        Job, given | {"settings": options.settings_from(FitSettings, given)}
    )
    job.check_destinations(inputs)
    return job


def _report(answer: "Answer", job: "Job") -> None:
    facts, coreset = answer.facts, answer.coreset
    if coreset.distortion is None:
        for number, (words, rows) in enumerate(answer.topics(TOP_WORDS, TOP_ROWS)):
            say(f"{number + 1:>2}. σ = {answer.values[number]:<8.5g} {' '.join(words)}")
            say(f"    {'; '.join(rows)}")
    else:
        shown = " ".join(f"{value:.6g}" for value in answer.values[:10])
        say(f"Singular values: {shown}{' ...' if len(answer.values) > 10 else ''}")
    say(f"Rows seen: {facts['rows_seen']:,}")
    if facts.get("rows_skipped"):
        say(f"Rows skipped for a missing value: {facts['rows_skipped']:,}")
    say(f"Rows kept: {len(coreset):,}")
    if coreset.distortion is not None:
        verdict = "exact" if coreset.exact else "not exact"
        say(f"Distortion: {_rounded_up(coreset.distortion)} ({verdict})")
    elif "error" not in facts:
        say("The error on the full matrix is not measured. `coreset --measure` does that.")
    for key, name in (
        ("error", "Error on the full matrix"),
        ("refined_error", "Error once refined"),
    ):
        if key in facts:
            bound = "" if facts["settled"] else "at least "
            say(
                f"{name}: "
                + (
                    "undefined, as the rank is k"
                    if facts[key] is None
                    else f"{bound}{facts[key]:.3g}"
                )
            )
    if coreset.advice:
        say(textwrap.fill(coreset.advice, 100))
    say(f"Wrote {', '.join(str(path) for path in (*job.outputs, job.state) if path)}.")


def _rounded_up(value: float) -> str:
    from decimal import ROUND_UP, Context

    return f"{float(Context(prec=3, rounding=ROUND_UP).create_decimal(value)):.3g}"
