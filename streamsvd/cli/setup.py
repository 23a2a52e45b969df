"""The commands that get a machine ready for work: `download`, `example` and `compile`."""

import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path

import click

from streamsvd.cli import options
from streamsvd.cli.console import exit_on_broken_pipe, print_line, progress_bar
from streamsvd.cli.help_layout import Heading, command, option
from streamsvd.cli.options import PATH, POSITIVE
from streamsvd.runtime.errors import InputError

WIKIMEDIA_EXPORTS_URL = "https://dumps.wikimedia.org/other/mediawiki_content_current"


def _must_match(
    pattern: str, description: str
) -> Callable[[click.Context, click.Parameter, str | None], str | None]:
    """Return a Click callback that asks for `description` if a value does not match."""

    def check(_ctx: click.Context, _param: click.Parameter, text: str | None) -> str | None:
        if text is not None and not re.fullmatch(pattern, text):
            raise click.BadParameter(f"give {description}.")
        return text

    return check


@command()
@click.argument("wiki", callback=_must_match(r"[a-z0-9_]+", "a database name, such as enwiki"))
@option(
    "--contact",
    required=True,
    callback=_must_match(r"[ -~]+(@|://)[ -~]+", "an e-mail or web address"),
    heading=Heading.INPUT,
    help="Your e-mail or web address. It is sent in the User-Agent header, as Wikimedia asks.",
)
@option(
    "--date",
    metavar="DATE",
    callback=_must_match(r"\d{4}-\d\d-\d\d", "YYYY-MM-DD"),
    show_default="the newest",
    heading=Heading.INPUT,
    help="Date of the export, as YYYY-MM-DD.",
)
@option(
    "--out",
    type=PATH,
    metavar="FOLDER",
    default=Path("data/dumps"),
    heading=Heading.OUTPUT,
    help="Folder in which to create the export's own folder.",
)
@option(
    "--base-url",
    metavar="URL",
    callback=_must_match(r"https?://.+", "an http or https address"),
    default=WIKIMEDIA_EXPORTS_URL,
    heading=Heading.INPUT,
    help="Address of the exports, or of a mirror of them.",
)
@option(
    "--pause",
    type=click.FloatRange(min=0),
    metavar="FLOAT",
    default=5.0,
    heading=Heading.INPUT,
    help="Seconds to wait before retrying a failed request. The wait doubles with each retry.",
)
def download(
    wiki: str, contact: str, date: str | None, out: Path, base_url: str, pause: float
) -> None:
    """Download a Wikipedia dump, and verify its checksums.

    This fetches a wiki's monthly content export. WIKI is its database name, such as enwiki. If a
    download is interrupted, run the same command to resume it.

    \b
    Example:
      streamsvd download simplewiki --contact you@example.org
    """
    from streamsvd.text.wiki.download import Downloader

    with progress_bar() as progress:
        folder = Downloader(contact, pause, progress).download_export(base_url, wiki, date, out)
    print_line(f"The checksums match. Next: streamsvd build-bow {shlex.quote(str(folder))}")


@command()
@click.argument("kind", type=click.Choice(["table", "news"]))
@option(
    "--rows",
    type=POSITIVE,
    metavar="N",
    show_default="endless",
    heading=Heading.OUTPUT,
    help="Number of rows to write.",
)
@options.seed_option(Heading.OUTPUT)
def example(kind: str, rows: int | None, seed: int) -> None:
    """Print synthetic data, to try the other commands on.

    'table' is a CSV table of three kinds of fruit, with a few mistyped rows. 'news' is a stream of
    documents in JSON Lines, whose topics drift over time.

    \b
    Examples:
      streamsvd example table --rows 5000 > fruit.csv
      streamsvd example news | head
    """
    from streamsvd.text.corpus import examples

    generate_lines = examples.table if kind == "table" else examples.news
    with exit_on_broken_pipe():
        for line in generate_lines(rows, seed):
            sys.stdout.write(f"{line}\n")
        sys.stdout.flush()


@command("compile")
def compile_kernels() -> None:
    """Precompile the Numba kernels, so later commands start faster.

    Otherwise each kernel is compiled when it is first needed. Use this to prepare a container image
    or a cluster. The compiled code is specific to this kind of processor. Set NUMBA_CACHE_DIR to
    choose where it is kept.

    \b
    Example:
      streamsvd compile
    """
    from streamsvd.experiment import warming as experiment_jobs
    from streamsvd.runtime.jit.cache import writable_folder
    from streamsvd.runtime.jit.numba_internals import is_cache_enabled
    from streamsvd.runtime.jit.warming import precompile
    from streamsvd.text.corpus import warming as corpus_jobs

    folder = writable_folder()
    if folder is None and is_cache_enabled():
        raise InputError("No folder for the cache can be written. Set NUMBA_CACHE_DIR to one.")
    # Loading the kernels also compiles any that are missing from a cache that is marked complete.
    precompile(
        [
            experiment_jobs.warm_tree_kernels,
            experiment_jobs.warm_stream_kernels,
            corpus_jobs.warm_bzip2,
            corpus_jobs.warm_synth,
        ],
        load=True,
    )
    precompile(
        [
            experiment_jobs.warm_other_methods,
            corpus_jobs.warm_scanner,
            corpus_jobs.warm_word_counting,
            experiment_jobs.warm_sparse_kernels,
        ],
        load=True,
    )
    if is_cache_enabled():
        print_line(f"The compiled code is in {folder}.")
    else:
        print_line("The compiled code could not be saved.")
