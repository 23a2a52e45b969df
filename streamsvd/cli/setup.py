"""The commands that prepare a machine: fetch a dump, make example data, and compile."""

import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path

import click

from streamsvd.cli import options
from streamsvd.cli.console import ending_with_the_reader, progress_bar, say
from streamsvd.cli.options import PATH, POSITIVE
from streamsvd.runtime.errors import InputError

EXPORTS = "https://dumps.wikimedia.org/other/mediawiki_content_current"


def _matching(
    pattern: str, wanted: str
) -> Callable[[click.Context, click.Parameter, str | None], str | None]:
    def check(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
        if text is not None and not re.fullmatch(pattern, text):
            raise click.BadParameter(f"give {wanted}.")
        return text

    return check


@click.command()
@click.argument("wiki", callback=_matching(r"[a-z0-9_]+", "a database name, such as enwiki"))
@click.option(
    "--contact",
    required=True,
    callback=_matching(r"[ -~]+(@|://)[ -~]+", "an e-mail or web address"),
    help="Your e-mail or web address, which Wikimedia asks for.",
)
@click.option(
    "--date",
    callback=_matching(r"\d{4}-\d\d-\d\d", "YYYY-MM-DD"),
    show_default="the newest",
    help="Of the export.",
)
@click.option("--out", type=PATH, default=Path("data/dumps"), help="Where its folder goes.")
@click.option(
    "--base-url",
    callback=_matching(r"https?://.+", "an http or https address"),
    default=EXPORTS,
    help="A mirror of the exports.",
)
@click.option(
    "--pause", type=click.FloatRange(min=0), default=5.0, help="Seconds before a first retry."
)
def download(
    wiki: str, contact: str, date: str | None, out: Path, base_url: str, pause: float
) -> None:
    """Download a wiki's monthly content export, and check its published checksums.

    WIKI is a database name, such as enwiki. After an interruption, the same command carries on.

    \b
    Example:
      streamsvd download simplewiki --contact you@example.org
    """
    from streamsvd.text.wiki.download import Downloader

    with progress_bar() as progress:
        folder = Downloader(contact, pause, progress).export(base_url, wiki, date, out)
    say(f"The checksums are right. Next: streamsvd build-bow {shlex.quote(str(folder))}")


@click.command()
@click.argument("kind", type=click.Choice(["table", "news"]))
@click.option("--rows", type=POSITIVE, show_default="no end", help="Stop after this many.")
@options.seed
def example(kind: str, rows: int | None, seed: int) -> None:
    """Write synthetic data to standard output, to try the other commands on.

    table is CSV of three kinds of fruit, with a few mistyped rows. news is JSON Lines whose topics
    drift.

    \b
    Examples:
      streamsvd example table --rows 5000 > fruit.csv
      streamsvd example news | head
    """
    from streamsvd.text.corpus import examples

    with ending_with_the_reader():
        for line in getattr(examples, kind)(rows, seed):
            sys.stdout.write(f"{line}\n")
        sys.stdout.flush()


@click.command("compile")
def compile_kernels() -> None:
    """Compile everything now, so that no later command waits for it.

    This is for an image or a cluster. The code suits this kind of processor only.

    \b
    Example:
      streamsvd compile
    """
    from streamsvd.experiment import warming as running
    from streamsvd.runtime.jit.cache import writable_folder
    from streamsvd.runtime.jit.warming import warm
    from streamsvd.text.corpus import warming as building

    if (folder := writable_folder()) is None:
        raise InputError("No folder for the cache can be written. Set NUMBA_CACHE_DIR to one.")
    # Loading too makes good whatever is missing from a cache that is marked as complete.
    warm([running.trees, running.stream, building.bzip2, building.synthetic], load=True)
    warm([running.other_methods, building.markup, building.words, running.sparse_rows], load=True)
    say(f"The compiled code is in {folder}.")
