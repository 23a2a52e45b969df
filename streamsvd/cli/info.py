"""The command `info`, which says what a file or a folder holds. `descriptions/` does the work."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsvd.cli import options
from streamsvd.cli.descriptions.base import Description, format_json
from streamsvd.cli.help_layout import Heading, command, option
from streamsvd.cli.options import DEFAULT_CORPUS, PATH_OR_URL
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.locations import Location, Url
from streamsvd.runtime.files.reading import STDIN

if TYPE_CHECKING:
    from streamsvd.text.corpus.store import Corpus


@command()
@click.argument("path", type=PATH_OR_URL, default=DEFAULT_CORPUS)
@option(
    "--json",
    "as_json",
    is_flag=True,
    heading=Heading.OUTPUT,
    help="Print the same facts as one JSON object, for a program. A state's include rows_seen and "
    "next_row.",
)
@options.array
def info(path: Location, as_json: bool = False, array: str | None = None) -> None:
    """Describe a matrix, a corpus, a model, a state or results.

    PATH is a matrix file, a corpus, a model, a coreset, a state, or a folder of results. The
    default is data/bow. Every shard of a corpus is read and checked for damage. Parquet and Zarr
    may be at a URL.

    \b
    Examples:
      streamsvd info data/bow
      streamsvd info log.state --json
    """
    description = _describe(path, array)
    if as_json:
        click.echo(format_json(description))
    else:
        description.print_text()


def describe_corpus(corpus: "Corpus", path: Path) -> None:
    """Print a corpus's size, and what its build skipped or found damaged."""
    from streamsvd.cli.descriptions.matrices import CorpusDescription

    CorpusDescription.of(corpus, path).print_text()


def _describe(path: Location, array: str | None) -> Description:
    """Detect what `path` holds and describe it, importing only the code for that kind."""
    if isinstance(path, Url):
        from streamsvd.cli.descriptions.matrices import describe_matrix

        return describe_matrix(path, array)
    # For the default path, the corpus reader's own error says how to build a corpus.
    if path not in (STDIN, DEFAULT_CORPUS) and not path.exists():
        raise InputError(f"{path} does not exist. Check the name.")
    from streamsvd.runtime.files.archive import format_name

    if path.is_file() and (name := format_name(path)):
        from streamsvd.cli.descriptions.archives import describe_archive

        return describe_archive(path, name)
    from streamsvd.cli.descriptions.matrices import describe_matrix
    from streamsvd.cli.descriptions.results import describe_results

    return describe_results(path) or describe_matrix(path, array)
