"""The commands that make an SVD, and apply one."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from streamsvd.cli import options
from streamsvd.cli.console import counted, progress_bar, say
from streamsvd.cli.jobs import exit_if_unfinished, open_job, say_written
from streamsvd.cli.options import FRACTION, PATH, POSITIVE
from streamsvd.cli.reports import say_accuracy, say_components, say_rows
from streamsvd.errors import InputError, SettingError

log = logging.getLogger(__name__)


@click.command()
@options.inputs
@click.option("--out", type=PATH, required=True, help="The model, an .npz file.")
@click.option("--k", type=POSITIVE, show_default="10", help="Singular values and vectors to find.")
@click.option(
    "--tol", type=FRACTION, default=1e-3, help="The relative error allowed in each value."
)
@click.option("--passes", type=POSITIVE, show_default="as needed", help="The most to make.")
@options.rows("center")
@click.option("--workers", type=POSITIVE, show_default="one for each core", help="Local threads.")
@options.scheduler
@options.reading
def svd(inputs: tuple[Path, ...], out: Path, **given: Any) -> None:
    """Find the top singular values and vectors of a matrix of any size.

    Dense INPUT is a text table, Parquet, Feather, .npy, .npz, word vectors, or - for a table on
    standard input. Sparse INPUT is a corpus, SciPy .npz, Matrix Market, svmlight or UCI. AnnData
    is either. Text may be compressed. Files are read until --tol is met. A pipe or --state gets
    one pass.

    \b
    Examples:
      streamsvd svd data/bow --k 100 --weighting tfidf --out topics.npz
      streamsvd svd table.csv --k 3 --center --out pca.npz
    """
    from threadpoolctl import threadpool_limits

    from streamsvd.tasks.svd import SVDSettings, decompose

    options.refuse_overlap([out], [*inputs, given["state"]])
    check_destination(out)
    settings, caught = options.settings_from(SVDSettings, given), list[int]()
    with threadpool_limits(given["workers"]), open_job(inputs, given, 1, caught) as job:
        if job.reads_once and (settings.passes or 1) > 1:
            raise SettingError("A pipe or --state gets one pass. Drop --passes.")
        model = decompose(job, settings, lambda model: model.save(out))
        model.save(out)
    say_components(model)
    say_accuracy(model)
    say_rows(model.rows_seen, job.skipped)
    if shortfall := settings.shortfall(model):
        log.warning("Warning: %s", shortfall)
    say_written([out, given["state"]])
    exit_if_unfinished(job, caught)


@click.command()
@click.argument("model_path", metavar="MODEL", type=PATH)
@options.inputs
@click.option("--out", type=PATH, required=True, help="The scores: .npy, .csv or .parquet.")
@options.vocabulary
@options.weights
@options.documents
@options.workers
@options.scheduler
@options.reading
def transform(model_path: Path, inputs: tuple[Path, ...], out: Path, **given: Any) -> None:
    """Turn rows into scores along a model's components.

    MODEL is from `streamsvd svd` or `streamsvd coreset`. INPUT is anything that they read, with
    columns matched by name. For the model of a corpus, it may also be documents or a dump.

    \b
    Example:
      streamsvd transform topics.npz articles.jsonl --out scores.csv
    """
    from streamsvd.corpus.build import BuildSettings
    from streamsvd.decomposition.model import Model
    from streamsvd.matrices import open_sources
    from streamsvd.tasks import score_files
    from streamsvd.tasks.transform import counted_text, is_text, score
    from streamsvd.workers import open_workers

    options.refuse_overlap([out], [model_path, *inputs])
    score_files.check_destination(out)
    model, rows, skipped = Model.load(model_path), 0, 0
    reading = options.read_options(given | {"wanted": tuple(model.columns or ())})
    with ExitStack() as stack:
        progress = stack.enter_context(progress_bar())
        if given["document"] or is_text(model, inputs, given["text_field"]):
            pool = stack.enter_context(open_workers(given["workers"], given["scheduler"]))
            settings = options.settings_from(BuildSettings, given)
            sources = stack.enter_context(counted_text(model, inputs, settings, pool, progress))
        else:
            sources = open_sources(inputs, reading, given["weights"])
        columns = (len(model.values), any(it.labelled for it in sources), len(sources) > 1)
        write = stack.enter_context(score_files.writing_scores(out, *columns))
        for scores in score(model, sources, progress):
            write(scores)
            rows, skipped = rows + len(scores.numbers), skipped + scores.skipped
        if not rows:
            raise InputError(f"{sources[0].name} has no rows. Give a matrix with some.")
    if skipped:
        say(f"Rows skipped for a missing value: {skipped:,}")
    say(f"Wrote {out}: {counted(rows, 'row')}, {counted(len(model.values), 'score')} each.")


def check_destination(path: Path) -> None:
    from streamsvd.decomposition.model import MODEL_FORMAT

    if path.suffix.lower() != ".npz":
        raise SettingError(f"--out {path} must end in .npz. `streamsvd transform` writes tables.")
    MODEL_FORMAT.refuse_foreign(path)
