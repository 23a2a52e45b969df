"""The commands `svd`, which fits a model, and `transform`, which applies one."""

import logging
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import click

from streamsvd.cli import options
from streamsvd.cli.arguments import FitArguments, InputArguments, arguments_class, pass_arguments
from streamsvd.cli.console import exit_on_broken_pipe, format_count, print_line, progress_bar
from streamsvd.cli.help_layout import Heading, command, option
from streamsvd.cli.options import FRACTION, PATH, POSITIVE
from streamsvd.cli.reports import (
    log_column_notices,
    print_accuracy,
    print_components,
    print_remarks,
    print_row_counts,
    print_skipped,
    print_written_paths,
)
from streamsvd.cli.running import describe_inputs, exit_if_interrupted, open_run
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.reading import STDIN

log = logging.getLogger(__name__)


@arguments_class
class SVDArguments(FitArguments):
    out: Path
    tol: float | None
    passes: int | None
    workers: int | None


@command()
@options.inputs
@option(
    "--out",
    type=PATH,
    metavar="FILE",
    required=True,
    heading=Heading.MODEL,
    help="Model file to write (.npz).",
)
@option(
    "--k",
    type=POSITIVE,
    metavar="N",
    show_default="10, or all if there are fewer columns",
    heading=Heading.MODEL,
    help="Number of singular values and vectors to compute.",
)
@option(
    "--tol",
    type=FRACTION,
    metavar="FLOAT",
    show_default="1e-9 up to 3,072 dense or 512 sparse columns, or if k is above about an eighth "
    "of the columns, otherwise 1e-3",
    heading=Heading.ACCURACY,
    help="Relative error allowed in each singular value.",
)
@option(
    "--passes",
    type=POSITIVE,
    metavar="N",
    show_default="as needed, up to 40",
    heading=Heading.ACCURACY,
    help="Maximum number of passes over the input. Tf-idf takes one more, and so may --scale.",
)
@options.fitting
@options.workers_option("Number of threads, and of processes that turn text into word counts.")
@options.scheduler_option()
@options.documents
@options.table_format
@pass_arguments(SVDArguments)
def svd(args: SVDArguments) -> None:
    """Compute the truncated SVD or PCA of a matrix of any size.

    Files are read as often as --tol requires. The SVD takes a single pass instead if INPUT is a
    pipe, or with --state or --half-life. A single pass is exact up to 3,072 columns, and generally
    approximate for wider rows.

    \b
    INPUT is one or more of these. Text formats may be compressed.
      Dense:   CSV or another text table, Parquet, Feather, .npy, .npz,
               HDF5, NetCDF-4, Zarr, word vectors, or - for a table on
               standard input
      Sparse:  a corpus, SciPy .npz, svmlight or UCI bag-of-words
      Either:  AnnData (.h5ad or Zarr) or Matrix Market
      Text:    documents or a Wikipedia dump, as for `streamsvd build-bow`
      Remote:  the URL of Parquet or Zarr, such as s3://bucket/table.parquet

    \b
    Examples:
      streamsvd svd data/bow --k 100 --weighting tfidf --out topics.npz
      streamsvd svd table.csv --k 3 --scale --out pca.npz
    """
    from streamsvd.pipeline.svd import SVDSettings, decompose
    from streamsvd.runtime.threads import limit_blas_threads

    options.check_outputs_are_not_inputs([args.out], [*args.inputs, args.state])
    check_model_destination(args.out)
    settings = SVDSettings(
        k=args.k,
        center=args.center,
        weighting=args.weighting,
        tol=args.tol,
        passes=args.passes,
        scale=args.scale,
    )
    caught_signals: list[int] = []
    with (
        limit_blas_threads(args.workers),
        open_run(
            args,
            caught_signals,
            outputs=[args.out],
            pass_workers=1,
            corpus_workers=args.workers,
            titles=False,
        ) as context,
    ):
        if context.is_single_pass and (args.passes or 1) > 1:
            raise SettingError("A pipe, --state or --half-life gets one pass. Drop --passes.")
        publish = partial(context.monitor.publish, write=lambda model: model.save(args.out))
        model = publish(decompose(context, settings, on_checkpoint=publish))
    print_components(model)
    print_accuracy(model)
    print_row_counts(model, context.skipped)
    print_remarks(context.sources)
    log_column_notices(model)
    if warning := settings.accuracy_warning(model):
        log.warning("Warning: %s", warning)
    print_written_paths([args.out, args.state])
    exit_if_interrupted(context, caught_signals)


@arguments_class
class TransformArguments(InputArguments):
    model_path: Path
    out: Path
    residuals: bool
    workers: int | None


@command()
@click.argument("model_path", metavar="MODEL", type=PATH)
@options.inputs
@option(
    "--out",
    type=PATH,
    metavar="FILE",
    required=True,
    heading=Heading.OUTPUT,
    help="Scores file to write: .npy, .csv, .parquet, or - for CSV on standard output.",
)
@options.keep_option("Copy this column to the output, which must be CSV or Parquet.")
@option(
    "--residuals",
    is_flag=True,
    heading=Heading.OUTPUT,
    help="Add two measures of outliers: each row's distance from the model's subspace, and its "
    "Hotelling's T². Documents also get the share of their words that the model does not know.",
)
@options.vocabulary
@option(
    "--weights",
    metavar="COLUMN|FILE",
    heading=Heading.COLUMNS,
    help="Row weights, as for `streamsvd svd`. They do not affect the scores, but a column of "
    "weights is not read as data.",
)
@options.documents
@options.workers_option("Number of processes that parse a Wikipedia dump.")
@options.scheduler_option("Parse a Wikipedia dump")
@options.table_format
@pass_arguments(TransformArguments)
def transform(args: TransformArguments) -> None:
    """Project rows onto a model's components, to get their scores.

    MODEL is an .npz file from `streamsvd svd` or `streamsvd coreset`. INPUT is anything that they
    read. Its columns are matched to the model's by name, or by position if either has no names.
    Documents and dumps need a model that has a vocabulary.

    \b
    Examples:
      streamsvd transform pca.npz table.csv --keep name --residuals \\
        --out scores.parquet
      producer | streamsvd transform topics.npz - --out - | consumer
    """
    from streamsvd.decomposition.model import Model
    from streamsvd.pipeline import score_files
    from streamsvd.pipeline.feature_space import FeatureSpace
    from streamsvd.pipeline.transform import score_blocks
    from streamsvd.runtime.workers import no_progress

    to_stdout = args.out == STDIN  # The path "-" stands for either standard stream.
    to_npy = args.out.suffix.lower() == ".npy"
    if to_npy and args.keep:
        raise SettingError("An .npy file holds only numbers. For --keep, write .csv or .parquet.")
    if not to_stdout:
        options.check_outputs_are_not_inputs([args.out], [args.model_path, *args.inputs])
        score_files.check_destination(args.out)

    model = Model.load(args.model_path)
    inputs = describe_inputs(
        args,
        like=FeatureSpace.of_model(model),
        corpus_workers=args.workers,
        titles=not to_npy,
        unknown_words=args.residuals,
    )
    skipped = args.open_skipped_rows([args.model_path, args.out, *args.inputs])
    rows_written = 0
    with (
        exit_on_broken_pipe(),
        nullcontext(no_progress) if to_stdout else progress_bar() as progress,
        inputs.opened(progress=progress) as sources,
        score_files.open_score_writer(args.out, model, sources, args.residuals) as write,
    ):
        blocks = score_blocks(model, sources, progress, args.residuals)
        for block in skipped.watch(blocks, lambda block: [block.tally]):
            write(block)
            rows_written += len(block.numbers)
        skipped.commit()
        if not rows_written:
            raise InputError(f"{sources[0].name} has no rows. Give a matrix with some.")

    # If the scores are on standard output, the report goes to the log on standard error.
    show = partial(log.info, "%s") if to_stdout else print_line
    print_remarks(sources, show)
    print_skipped(skipped, show)
    destination = "standard output" if to_stdout else args.out
    rows = format_count(rows_written, "row")
    scores = format_count(len(model.values), "score")
    show(f"Wrote {destination}: {rows}, {scores} each.")


def check_model_destination(path: Path) -> None:
    """Raise unless `path` ends in .npz, and is new or an unedited model that may be replaced."""
    from streamsvd.decomposition.model_files import MODEL_FORMAT

    if path.suffix.lower() != ".npz":
        raise SettingError(f"--out {path} must end in .npz. `streamsvd transform` writes tables.")
    MODEL_FORMAT.check_overwrite(path)
