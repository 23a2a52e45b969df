"""The command that draws a model, scores, or the results of an experiment."""

import zipfile
from pathlib import Path

import click

from streamsvd.cli.console import progress_bar, say
from streamsvd.cli.experiments import RESULTS, say_drawn
from streamsvd.cli.options import PATH
from streamsvd.runtime.errors import InputError, SettingError


@click.command()
@click.argument("results", metavar="[MODEL|SCORES|RESULTS]", type=PATH, default=RESULTS)
@click.option("--out", type=PATH, show_default="beside the file", help="The figure, .png or .pdf.")
@click.option("--color", "--colour", metavar="COLUMN", help="Scores: colour the rows by a column.")
def plot(results: Path, out: Path | None, color: str | None) -> None:
    """Draw a model, scores, or the figures of RESULTS (default: results) and its folders.

    \b
    Examples:
      streamsvd plot topics.npz
      streamsvd plot scores.parquet --color cut
      streamsvd plot results/enwiki-2014-text
    """
    from streamsvd.experiment.tables import tables_in

    # A bare name may be a folder of results still to be made, which has its own remedy.
    if not results.exists() and (results.suffix or color or out):
        raise InputError(f"{results} does not exist. Check the name.")
    is_model = results.suffix.lower() == ".npz" or (
        results.is_file() and zipfile.is_zipfile(results)
    )
    is_scores = not is_model and results.is_file() and results not in tables_in(results.parent)
    if color and not is_scores:
        raise SettingError("--color is for the scores that `streamsvd transform` writes. Drop it.")
    if not (is_model or is_scores):
        _plot_results(results, out)
        return

    if out and out.suffix.lower() not in ("", ".png", ".pdf"):
        raise SettingError(f"--out {out} must end in .png or .pdf. Both are drawn.")
    stem = (out or results).with_suffix("")
    if is_model:
        from streamsvd.decomposition.model import Model
        from streamsvd.figures.model import plot_model

        drawn = plot_model(Model.load(results), stem)
    else:
        from streamsvd.figures.scores import plot_scores

        with progress_bar() as progress:
            drawn = plot_scores(results, color, stem, progress)
    say(f"Drew {' and '.join(map(str, drawn))}.")


def _plot_results(results: Path, out: Path | None) -> None:
    from streamsvd.figures import experiments as figures

    if out:
        raise SettingError(
            "--out is for a model or scores. Results' figures go beside their tables."
        )
    for folder in figures.result_folders(results):
        say_drawn(figures.plot(folder), folder)
