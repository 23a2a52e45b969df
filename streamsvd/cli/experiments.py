"""The commands `run` and `reproduce`, which carry out the paper's comparison of coreset methods."""

import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsvd.cli import options
from streamsvd.cli.arguments import TableArguments, arguments_class, pass_arguments
from streamsvd.cli.console import format_count, print_line, print_table, progress_bar
from streamsvd.cli.help_layout import Heading, command, option
from streamsvd.cli.options import DEFAULT_CORPUS, PATH, PATH_OR_URL, POSITIVE
from streamsvd.cli.reports import print_skipped
from streamsvd.experiment.settings import DEFAULT_METHODS, ExperimentSettings
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.locations import Location, Url

if TYPE_CHECKING:
    from streamsvd.experiment.tables import Results

DEFAULT_RESULTS_FOLDER = Path("results")

_results_folder = option(
    "--out",
    type=PATH,
    metavar="FOLDER",
    show_default="results/NAME, after the data set",
    heading=Heading.OUTPUT,
    help="Folder to write the results to.",
)
_fresh = option(
    "--fresh",
    is_flag=True,
    heading=Heading.OUTPUT,
    help="Measure everything again, instead of reusing finished runs.",
)


def _parse_integers(
    ctx: click.Context, param: click.Parameter, text: str | None
) -> tuple[int, ...]:
    """Parse a comma-separated list of positive integers."""
    items = options.parse_list(ctx, param, text)
    return tuple(POSITIVE.convert(item, param, ctx) for item in items)


@arguments_class
class RunArguments(TableArguments):
    k: int
    d: int | None
    input_path: Location
    out: Path | None
    leaf_size: int | None
    methods: tuple[str, ...]
    repeats: int
    equal_size: bool
    seed: int
    max_rows: int | None
    size_factors: tuple[int, ...]
    fresh: bool

    def experiment(self, d: int) -> ExperimentSettings:
        """Return the validated settings of the experiment on rows of `d` columns."""
        return ExperimentSettings(
            k=self.k,
            d=d,
            leaf_size=self.leaf_size or d,
            methods=self.methods,
            repeats=self.repeats,
            seed=self.seed,
            max_rows=self.max_rows,
            size_factors=self.size_factors,
            equal_size=self.equal_size,
        )


@command()
@option(
    "--k",
    type=POSITIVE,
    metavar="N",
    required=True,
    heading=Heading.EXPERIMENT,
    help="Rank at which the error is measured. It must be less than d.",
)
@option(
    "--d",
    type=POSITIVE,
    metavar="N",
    show_default="no projection",
    heading=Heading.EXPERIMENT,
    help="Number of columns to project the rows to. Sparse input requires it.",
)
@options.matrix_input
@_results_folder
@option(
    "--leaf-size",
    type=POSITIVE,
    metavar="M",
    show_default="d",
    heading=Heading.EXPERIMENT,
    help="Number of rows in a leaf of the merge-and-reduce tree. The paper's streaming algorithm "
    "gets 8 × M samplers, or fewer with --equal-size.",
)
@option(
    "--methods",
    metavar="LIST",
    default=", ".join(DEFAULT_METHODS),
    callback=options.parse_list,
    heading=Heading.EXPERIMENT,
    help="Methods to compare, separated by commas: built-in names, 'all', or module:function for "
    "a reducer of your own.",
)
@option(
    "--repeats",
    type=POSITIVE,
    metavar="N",
    default=10,
    heading=Heading.EXPERIMENT,
    help="Number of repeats, each with its own projection and random draws.",
)
@option(
    "--equal-size",
    is_flag=True,
    heading=Heading.EXPERIMENT,
    help="Limit every method's coreset to about M rows, for a comparison at equal size.",
)
@options.seed_option(Heading.EXPERIMENT)
@option(
    "--max-rows",
    type=POSITIVE,
    metavar="N",
    show_default="all",
    heading=Heading.INPUT,
    help="Use only the first N rows.",
)
@option(
    "--size-factors",
    metavar="LIST",
    callback=_parse_integers,
    heading=Heading.EXPERIMENT,
    help="Also run with leaf sizes of these multiples of d, such as 2,4,8.",
)
@_fresh
@options.table_format
@pass_arguments(RunArguments)
def run(args: RunArguments) -> None:
    """Compare the error and the running time of coreset methods.

    This is the paper's experiment. Each method is measured after M rows, 2M, 4M and so on, which
    are the floors (levels) of a merge-and-reduce tree, and on the whole input.

    \b
    Examples:
      streamsvd run --k 7 --d 8
      streamsvd run --k 3 --input table.csv --leaf-size 100 --methods all
    """
    from streamsvd.experiment.runner import ExperimentRunner
    from streamsvd.matrices import open_source

    _check_methods(args.methods)
    # If d is given, the settings can be validated before the input is opened.
    settings = args.experiment(args.d) if args.d else None
    source = open_source(args.input_path, args.read_options())
    if source.sparse and settings is None:
        raise SettingError("Sparse rows must be projected. Add --d, such as --d 8.")
    if args.skips_bad and not source.piped:
        # The trials read the rows many times, so one pass of its own reports the bad records.
        skipped = args.open_skipped_rows([args.input_path])
        for _ in skipped.watch(source.blocks(), lambda block: [block.tally()]):
            pass
        skipped.commit()
        print_skipped(skipped)
    default_folder = DEFAULT_RESULTS_FOLDER / source.data_set
    if args.equal_size:
        default_folder /= "equal-size"
    with progress_bar() as progress:
        settings = settings or args.experiment(source.width)
        runner = ExperimentRunner(source, settings, args.out or default_folder, args.fresh)
        results = runner.execute(progress)
    _print_results(results)
    print_line(f"Draw it with: streamsvd plot {shlex.quote(str(runner.folder))}")


@command()
@click.argument("dumps", metavar="[DUMP]...", nargs=-1, type=PATH_OR_URL)
@option(
    "--config",
    "config_names",
    metavar="FILE|NAME",
    multiple=True,
    default=["paper"],
    heading=Heading.EXPERIMENT,
    help="Experiments to run: a TOML file, or one of paper, equal-size, original-columns, "
    "leaves-16d, all-methods and sparse. Can be repeated.",
)
@option(
    "--input",
    "input_path",
    type=PATH_OR_URL,
    show_default=str(DEFAULT_CORPUS),
    heading=Heading.INPUT,
    help="Corpus folder, matrix file or URL to read. With DUMP, the folder to build the corpus in.",
)
@option(
    "--synthetic",
    metavar="ROWS",
    type=POSITIVE,
    heading=Heading.INPUT,
    help="Use a synthetic corpus of this many rows.",
)
@_results_folder
@_fresh
def reproduce(
    dumps: tuple[Location, ...],
    config_names: tuple[str, ...],
    input_path: Location | None,
    synthetic: int | None,
    out: Path | None,
    fresh: bool,
) -> None:
    """Reproduce the paper's experiments, from a dump to the figures.

    Without DUMP or --input, it uses the corpus in data/bow, or generates a synthetic one if there
    is none. Finished stages and runs are skipped, so the same command resumes an interrupted one.

    \b
    Example:
      streamsvd reproduce enwiki.xml.bz2 --config paper --config equal-size
    """
    from streamsvd.experiment.config import read_config

    configs = [read_config(name) for name in config_names]
    if synthetic and (dumps or input_path):
        raise SettingError("--synthetic makes its own corpus. Drop it, or drop DUMP and --input.")
    corpus_folder = input_path if isinstance(input_path, Path) else DEFAULT_CORPUS
    if dumps and isinstance(input_path, Url):
        raise SettingError("With DUMP, --input is where to build the corpus. Give a local folder.")
    _check_methods(tuple(name for config in configs for name in config.methods))

    from streamsvd.experiment.reproduce import obtain_source, run_config
    from streamsvd.figures import experiments as figures

    with progress_bar() as progress:
        if input_path is None or dumps:
            source = obtain_source(dumps, corpus_folder, synthetic, progress)
        else:
            from streamsvd.matrices import open_source

            source = open_source(input_path)
    for config in configs:
        folder = (out or DEFAULT_RESULTS_FOLDER / source.data_set) / config.folder
        with progress_bar() as progress:
            all_results = list(run_config(config, source, folder, fresh, progress))
        for results in all_results:
            _print_results(results)
        figure_paths = figures.plot(folder, [results.path for results in all_results])
        print_drawn_figures(figure_paths, folder)


def _check_methods(names: tuple[str, ...]) -> None:
    """Raise if a method is unknown, before any work is done.

    A plug-in, named as module:function, may be imported from the current folder.
    """
    from streamsvd.experiment.methods import resolve_methods

    if any(":" in name for name in names):
        sys.path.append(os.getcwd())
    resolve_methods(names)


def print_drawn_figures(paths: list[Path], folder: Path) -> None:
    """Print how many figures were drawn, and the names of the summary figures.

    `paths` has a PNG and a PDF for each figure. Those of a single experiment, whose names start
    like "k7-d8", are counted but not named.
    """
    names = [path.name for path in paths if path.suffix == ".png" and not path.name.startswith("k")]
    print_line(f"Drew {format_count(len(paths) // 2, 'figure')} in {folder}: {', '.join(names)}")


def _print_results(results: "Results") -> None:
    """Print the data set of an experiment, and its summary table."""
    from streamsvd.experiment.report import summary_footnote, summary_table

    data = results.metadata.data
    synthetic = " (synthetic data)" if data.synthetic else ""
    print_line(f"{results.path}: {data.name}{synthetic}, {format_count(data.rows, 'row')}")
    print_table(summary_table(results))
    print_line(summary_footnote(results))
    print_line()
