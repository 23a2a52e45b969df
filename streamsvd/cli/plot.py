"""The command `plot`, which draws a model, scores, a log, or the results of an experiment."""

import zipfile
from pathlib import Path

import click

from streamsvd.cli.console import print_line, progress_bar
from streamsvd.cli.experiments import DEFAULT_RESULTS_FOLDER, print_drawn_figures
from streamsvd.cli.help_layout import Heading, command, option
from streamsvd.cli.options import PATH
from streamsvd.runtime.errors import InputError, SettingError


@command()
@click.argument(
    "path", metavar="[MODEL|SCORES|LOG|RESULTS]", type=PATH, default=DEFAULT_RESULTS_FOLDER
)
@option(
    "--out",
    type=PATH,
    metavar="FILE",
    show_default="beside the input",
    heading=Heading.OUTPUT,
    help="Name for the figure of a model, scores or a log. It is written as both .png and .pdf.",
)
@option(
    "--color",
    "--colour",
    metavar="COLUMN",
    heading=Heading.OUTPUT,
    help="Colour the points by this column of the scores file.",
)
def plot(path: Path, out: Path | None, color: str | None) -> None:
    """Draw a model, scores, a log, or an experiment's results.

    MODEL is an .npz file from `streamsvd svd` or `streamsvd coreset`, and SCORES is a file from
    `streamsvd transform`. RESULTS is a folder from `streamsvd run`, whose subfolders are drawn too.
    The default is the folder named results.

    LOG is a file that --log wrote, which may be compressed or still growing. Its figure shows the
    singular values, the drift and the rate of rows over time. The figure of s.log is s.log.png.

    \b
    Examples:
      streamsvd plot topics.npz
      streamsvd plot scores.parquet --color cut
      streamsvd plot sensors.log
      streamsvd plot results/enwiki-2014-text
    """
    from streamsvd.experiment.tables import find_result_tables
    from streamsvd.figures.log_reader import is_log_like

    # A missing name with no suffix may be a folder of results, whose error has a better remedy.
    if not path.exists() and (path.suffix or color or out):
        raise InputError(f"{path} does not exist. Check the name.")
    is_model = path.suffix.lower() == ".npz" or (path.is_file() and zipfile.is_zipfile(path))
    is_log_or_scores = (
        not is_model and path.is_file() and path not in find_result_tables(path.parent)
    )
    is_log = is_log_or_scores and is_log_like(path)
    is_scores = is_log_or_scores and not is_log
    if color and not is_scores:
        raise SettingError("--color is for the scores that `streamsvd transform` writes. Drop it.")
    if not (is_model or is_log_or_scores):
        _plot_results(path, out)
        return

    if out and out.suffix.lower() not in ("", ".png", ".pdf"):
        raise SettingError(f"--out {out} must end in .png or .pdf. Both are drawn.")
    stem = (out or path).with_suffix("")
    if is_model:
        from streamsvd.decomposition.model import Model
        from streamsvd.figures.model import plot_model

        figure_paths = plot_model(Model.load(path), stem)
    elif is_log:
        from streamsvd.figures.log import plot_log

        with progress_bar() as progress:
            figure_paths = plot_log(path, stem if out else _default_log_stem(path), progress)
    else:
        from streamsvd.figures.scores import plot_scores

        with progress_bar() as progress:
            figure_paths = plot_scores(path, color, stem, progress)
    print_line(f"Drew {' and '.join(map(str, figure_paths))}.")


def _default_log_stem(path: Path) -> Path:
    """Return the name of a log's figure, without .png or .pdf.

    The log's suffix is kept, or .log is added if it has none. The figure of s.log then replaces
    neither that of the model s.npz, nor that of the rotated log s.log.1.
    """
    return path if path.suffix else path.with_name(f"{path.name}.log")


def _plot_results(path: Path, out: Path | None) -> None:
    """Draw the figures of each folder of results under `path`, beside its tables."""
    from streamsvd.figures import experiments as figures

    if out:
        raise SettingError(
            "--out is for a model, scores or a log. Results' figures go beside their tables."
        )
    for folder in figures.result_folders(path):
        print_drawn_figures(figures.plot(folder), folder)
