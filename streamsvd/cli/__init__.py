"""The command line. Commands import the heavy libraries only when they run."""

import click

from streamsvd import __version__
from streamsvd.cli import coresets, corpora, experiments, info, models, plot, setup
from streamsvd.cli.console import Commands


@click.group(
    cls=Commands, context_settings={"show_default": True, "help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="streamsvd")
def main() -> None:
    """The SVD of a matrix too large to hold, and a few real, weighted rows that stand in for it.

    \b
    Examples:
      streamsvd svd table.csv --k 3 --center --out pca.npz
      streamsvd build-bow enwiki.xml.bz2
      streamsvd run --k 7 --d 8
      streamsvd coreset table.csv --out coreset.npz
    """


for command in (
    models.svd,
    models.transform,
    coresets.coreset,
    coresets.merge,
    corpora.build_bow,
    corpora.synth,
    setup.example,
    corpora.project,
    experiments.run,
    plot.plot,
    experiments.reproduce,
    info.info,
    setup.download,
    setup.compile_kernels,
):
    main.add_command(command)
