"""The commands that make an SVD, and apply one."""

import logging
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import click

from streamsvd.cli import options
from streamsvd.cli.console import counted, ending_with_the_reader, progress_bar, say
from streamsvd.cli.jobs import exit_if_unfinished, inputs_from, open_job, say_remarks, say_written
from streamsvd.cli.options import FRACTION, PATH, POSITIVE
from streamsvd.cli.reports import note_columns, say_accuracy, say_components, say_rows
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.reading import STDIN
from streamsvd.runtime.workers import silent

log = logging.getLogger(__name__)


@click.command()
@options.inputs
@click.option("--out", type=PATH, required=True, help="The model, an .npz file.")
@click.option("--k", type=POSITIVE, show_default="10", help="Singular values and vectors to find.")
@click.option(
    "--tol",
    type=FRACTION,
    show_default="1e-3, or 1e-9 for narrow rows",
    help="The relative error allowed in each value.",
)
@click.option("--passes", type=POSITIVE, show_default="as needed", help="The most to make.")
@options.rows("center")
@click.option("--workers", type=POSITIVE, show_default="one for each core", help="Local threads.")
@options.scheduler
@options.documents
@options.reading
def svd(inputs: tuple[Path, ...], out: Path, **given: Any) -> None:
    """Find the top singular values and vectors of a matrix of any size.

    Dense INPUT is a text table, Parquet, Feather, .npy, .npz, word vectors, or - for a table on
    standard input. Sparse INPUT is a corpus, SciPy .npz, Matrix Market, svmlight or UCI. AnnData
    is either. INPUT may also be documents or a dump, as for build-bow. Text may be compressed.
    Files are read until --tol is met. A pipe, --state or --half-life gets one pass.

    \b
    Examples:
      streamsvd svd data/bow --k 100 --weighting tfidf --out topics.npz
      streamsvd svd table.csv --k 3 --scale --out pca.npz
    """
    from streamsvd.pipeline.svd import SVDSettings, decompose
    from streamsvd.runtime.threads import limited_threads

    options.refuse_overlap([out], [*inputs, given["state"]])
    check_destination(out)
    settings, caught = options.settings_from(SVDSettings, given), list[int]()
    with limited_threads(given["workers"]), open_job(inputs, given, 1, caught) as job:
        if job.reads_once and (settings.passes or 1) > 1:
            raise SettingError("A pipe, --state or --half-life gets one pass. Drop --passes.")
        model = decompose(job, settings, lambda model: model.save(out))
        model.save(out)
    say_components(model)
    say_accuracy(model)
    say_rows(model, job.skipped)
    say_remarks(job.sources)
    note_columns(model)
    if shortfall := settings.shortfall(model):
        log.warning("Warning: %s", shortfall)
    say_written([out, given["state"]])
    exit_if_unfinished(job, caught)


@click.command()
@click.argument("model_path", metavar="MODEL", type=PATH)
@options.inputs
@click.option(
    "--out",
    type=PATH,
    required=True,
    help="The scores: .npy, .csv, .parquet, or - for CSV on standard output.",
)
@options.keep
@click.option(
    "--residuals", is_flag=True, help="Add each row's distance from the subspace, and its T²."
)
@options.vocabulary
@click.option(
    "--weights",
    metavar="COLUMN|FILE",
    help="Pass over a column of weights. No score depends on them.",
)
@options.documents
@options.workers
@options.scheduler
@options.reading
def transform(model_path: Path, inputs: tuple[Path, ...], out: Path, **given: Any) -> None:
    """Turn rows into scores along a model's components.

    MODEL is from `streamsvd svd` or `streamsvd coreset`. INPUT is anything that they read, with
    columns matched by name. For the model of a corpus, it may also be documents or a dump.

    \b
    Examples:
      streamsvd transform pca.npz table.csv --keep name --residuals --out scores.parquet
      producer | streamsvd transform topics.npz - --out - | consumer
    """
    from streamsvd.decomposition.model import Model
    from streamsvd.pipeline import score_files
    from streamsvd.pipeline.like import Like
    from streamsvd.pipeline.transform import score

    is_array = out.suffix.lower() == ".npy"
    if is_array and given["keep"]:
        raise SettingError("An .npy file holds only numbers. For --keep, write .csv or .parquet.")
    if out != STDIN:
        options.refuse_overlap([out], [model_path, *inputs])
        score_files.check_destination(out)

    model = Model.load(model_path)
    wanted = {"titles": not is_array, "unknown_words": given["residuals"]}
    opener = inputs_from(inputs, given | wanted | {"like": Like.of_model(model)})
    rows = skipped = 0
    with (
        ending_with_the_reader(),
        progress_bar() if out != STDIN else nullcontext(silent) as progress,
        opener.opened(progress=progress) as sources,
        score_files.writing_scores(out, model, sources, given["residuals"]) as write,
    ):
        for scores in score(model, sources, progress, given["residuals"]):
            write(scores)
            rows += len(scores.numbers)
            skipped += scores.skipped
        if not rows:
            raise InputError(f"{sources[0].name} has no rows. Give a matrix with some.")

    show = partial(log.info, "%s") if out == STDIN else say
    say_remarks(sources, show)
    if skipped:
        show(f"Rows skipped for a missing value: {skipped:,}")
    each = counted(len(model.values), "score")
    show(
        f"Wrote {'standard output' if out == STDIN else out}: {counted(rows, 'row')}, {each} each."
    )


def check_destination(path: Path) -> None:
    from streamsvd.decomposition.model_files import MODEL_FORMAT

    if path.suffix.lower() != ".npz":
        raise SettingError(f"--out {path} must end in .npz. `streamsvd transform` writes tables.")
    MODEL_FORMAT.refuse_foreign(path)
