"""The `streamsvd` command line, built on Click. It is the only part of the package that prints.

Start with `models.py`, which has `svd` and `transform`. The other commands are in `coresets.py`,
`corpora.py`, `experiments.py`, `plot.py`, `info.py` and `setup.py`. `options.py` declares the
options that commands share, `arguments.py` holds their parsed values, and `help_layout.py` formats
`--help`. `console.py` and `reports.py` write to the terminal.

Commands import NumPy and the other heavy libraries only when they run, so `--help` starts quickly.
"""

import click

from streamsvd import __version__
from streamsvd.cli import coresets, corpora, experiments, info, models, plot, setup
from streamsvd.cli.console import MainGroup


@click.group(
    cls=MainGroup, context_settings={"show_default": True, "help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="streamsvd")
def main() -> None:
    """Compute the SVD or PCA of matrices that do not fit in memory, and of endless streams. Select
    coresets: a few weighted rows that stand in for a whole matrix.

    Run `streamsvd COMMAND --help` for a command's options.

    \b
    Examples:
      streamsvd svd table.csv --k 3 --center --out pca.npz
      streamsvd coreset table.csv --out coreset.npz
      streamsvd build-bow enwiki.xml.bz2
      streamsvd run --k 7 --d 8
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
