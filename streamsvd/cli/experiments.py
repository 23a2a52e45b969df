"""The commands that run the paper's experiment, and draw it."""

import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsvd.cli import options
from streamsvd.cli.console import counted, progress_bar, say, say_table
from streamsvd.cli.options import CORPUS, PATH, POSITIVE
from streamsvd.experiment.settings import DEFAULT_METHODS
from streamsvd.runtime.errors import SettingError

if TYPE_CHECKING:
    from streamsvd.experiment.tables import Results

RESULTS = Path("results")

_out = click.option(
    "--out", type=PATH, show_default="results/NAME", help="The folder for the results."
)
_fresh = click.option("--fresh", is_flag=True, help="Measure again the runs that are finished.")


def _numbers(context: click.Context, option: click.Parameter, text: str | None) -> tuple[int, ...]:
    return tuple(POSITIVE(item, option, context) for item in options.listed(context, option, text))


@click.command()
@click.option("--k", type=POSITIVE, required=True, help="The rank at which the error is measured.")
@click.option(
    "--d", type=POSITIVE, show_default="a dense matrix's own", help="Columns to project to."
)
@options.matrix_input
@_out
@click.option(
    "--leaf-size",
    type=POSITIVE,
    show_default="d",
    help="m: a tree's leaf, and an eighth of the samplers.",
)
@click.option(
    "--methods",
    default=", ".join(DEFAULT_METHODS),
    callback=options.listed,
    help="Names with commas between, 'all', or your own module:function.",
)
@click.option("--repeats", type=POSITIVE, default=10, help="Runs, each with its own projection.")
@click.option("--equal-size", is_flag=True, help="Every method returns at most about m rows.")
@options.seed
@click.option("--max-rows", type=POSITIVE, show_default="all", help="Use only the first rows.")
@click.option(
    "--size-factors", callback=_numbers, help="Also run with leaves of these multiples of d."
)
@_fresh
@options.reading
def run(input_path: Path, out: Path | None, fresh: bool, **given: Any) -> None:
    """Measure the methods' error and time at every floor.

    \b
    Examples:
      streamsvd run --k 7 --d 8
      streamsvd run --k 3 --input table.csv --leaf-size 100 --methods all
    """
    from streamsvd.experiment.runner import Run
    from streamsvd.experiment.settings import Experiment
    from streamsvd.matrices import open_source

    def settings(d: int) -> Experiment:
        return options.settings_from(
            Experiment, given | {"d": d, "leaf_size": given["leaf_size"] or d}
        )

    _find_methods(given["methods"])
    asked = given["d"] and settings(given["d"])
    source = open_source(input_path, options.read_options(given))
    if source.sparse and not asked:
        raise SettingError("Sparse rows must be projected. Add --d, such as --d 8.")
    with progress_bar() as progress:
        folder = out or RESULTS / source.data_set / ("equal-size" * given["equal_size"])
        job = Run(source, asked or settings(source.width), folder, fresh)
        results = job.execute(progress)
    _summarise(results)
    say(f"Draw it with: streamsvd plot {shlex.quote(str(job.folder))}")


@click.command()
@click.argument("dumps", metavar="[DUMP]...", nargs=-1, type=PATH)
@click.option(
    "--config",
    "configs",
    metavar="FILE",
    multiple=True,
    default=["paper"],
    help="A TOML file, or one of paper, equal-size, original-columns, leaves-16d, all-methods "
    "and sparse. Repeat it for several.",
)
@click.option(
    "--input",
    "input_path",
    type=PATH,
    show_default=str(CORPUS),
    help="The corpus to build or use, or a matrix file.",
)
@click.option(
    "--synthetic", metavar="ROWS", type=POSITIVE, help="Use a synthetic corpus of this many rows."
)
@_out
@_fresh
def reproduce(
    dumps: tuple[Path, ...],
    configs: tuple[str, ...],
    input_path: Path | None,
    synthetic: int | None,
    out: Path | None,
    fresh: bool,
) -> None:
    """Run every stage, from a dump to the figures.

    With no DUMP, it uses the corpus that is built, or else makes a synthetic one. Finished stages
    and runs are passed over, so after an interruption the same command carries on.

    \b
    Example:
      streamsvd reproduce enwiki.xml.bz2 --config paper --config equal-size
    """
    from streamsvd.experiment.config import read_config

    chosen = [read_config(name) for name in configs]
    if synthetic and (dumps or input_path):
        raise SettingError("--synthetic makes its own corpus. Drop it, or drop DUMP and --input.")
    _find_methods(tuple(name for config in chosen for name in config.methods))

    from streamsvd.experiment.reproduce import obtain_source, run_config
    from streamsvd.figures import experiments as figures

    with progress_bar() as progress:
        if input_path is None or dumps:
            source = obtain_source(dumps, input_path or CORPUS, synthetic, progress)
        else:
            from streamsvd.matrices import open_source

            source = open_source(input_path)
    for config in chosen:
        folder = (out or RESULTS / source.data_set) / config.folder
        with progress_bar() as progress:
            everything = list(run_config(config, source, folder, fresh, progress))
        for results in everything:
            _summarise(results)
        say_drawn(figures.plot(folder, [results.path for results in everything]), folder)


def _find_methods(names: tuple[str, ...]) -> None:
    """Refuse an unknown method before any work. A plug-in may be in the current folder."""
    from streamsvd.experiment.methods import resolve

    if any(":" in name for name in names):
        sys.path.append(os.getcwd())
    resolve(names)


def say_drawn(paths: list[Path], folder: Path) -> None:
    sheets = [
        path.name for path in paths if path.suffix == ".png" and not path.name.startswith("k")
    ]
    say(f"Drew {counted(len(paths) // 2, 'figure')} in {folder}: {', '.join(sheets)}")


def _summarise(results: "Results") -> None:
    from streamsvd.experiment.verdicts import headline, legend

    data = results.facts["data"]
    synthetic = " (synthetic data)" if data["synthetic"] else ""
    say(f"{results.path}: {data['name']}{synthetic}, {counted(data['rows'], 'row')}")
    say_table(headline(results))
    say(legend(results))
    say()
