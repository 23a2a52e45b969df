"""The commands that make a corpus, and project one."""

from pathlib import Path
from typing import Any

import click

from streamsvd.cli import options
from streamsvd.cli.console import counted, progress_bar, say
from streamsvd.cli.info import describe_corpus
from streamsvd.cli.options import CORPUS, PATH, POSITIVE


@click.command("build-bow")
@click.argument("dumps", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@click.option("--out", type=PATH, default=CORPUS, help="The folder for the corpus.")
@click.option(
    "--vocab-size", type=POSITIVE, show_default="100000, or all of --dictionary", help="Columns."
)
@click.option(
    "--dictionary", type=PATH, help="Use these words, one a line, and not the most frequent."
)
@click.option(
    "--stop-words",
    type=PATH,
    metavar="FILE",
    help="Leave out these words, one a line, or 'english'.",
)
@click.option(
    "--min-df",
    metavar="N",
    callback=options.documents_or_share,
    help="Leave out the words that fewer documents have: a number, or a share.",
)
@click.option(
    "--max-df",
    metavar="SHARE",
    callback=options.documents_or_share,
    help="Leave out the words that more documents have: a share such as 0.5, or a number.",
)
@click.option(
    "--parser",
    type=click.Choice(["fast", "mwparserfromhell"]),
    default="fast",
    help="Both follow the same rules.",
)
@click.option("--max-articles", type=POSITIVE, show_default="all", help="Stop after this many.")
@click.option(
    "--namespace", "namespaces", type=int, multiple=True, default=[0], help="Repeat it for several."
)
@click.option(
    "--allow-truncated", is_flag=True, help="Keep the whole pages before a cut or a fault."
)
@click.option(
    "--language", metavar="CODE", show_default="the dump's", help="For the word rules, such as uk."
)
@options.documents
@options.workers
@options.scheduler
def build_bow(
    dumps: tuple[Path, ...], out: Path, workers: int | None, scheduler: str | None, **given: Any
) -> None:
    """Turn a Wikipedia dump, or documents, into a sparse matrix of word counts.

    INPUT is a dump's XML; JSON Lines, Parquet or CSV with a text field; WikiExtractor's output; or
    plain text. Give a file, several, a folder, or - for standard input, compressed or not. If a
    build is interrupted, the same command carries on.

    \b
    Example:
      streamsvd build-bow enwiki-latest-pages-articles.xml.bz2
    """
    from streamsvd.runtime.workers import open_workers
    from streamsvd.text.corpus.build import Build, BuildSettings

    given["namespaces"] = tuple(sorted(set(given["namespaces"])))
    build = Build(dumps, options.settings_from(BuildSettings, given))
    if corpus := build.finished(out):
        say(f"{out} is up to date.")
    else:
        with open_workers(workers, scheduler) as pool, progress_bar() as progress:
            corpus = build.run(out, pool, progress)
    describe_corpus(corpus, out)


@click.command()
@click.option("--rows", type=POSITIVE, required=True, help="Articles.")
@click.option("--columns", type=options.WholeNumber(10, 10**7), default=100_000, help="Words.")
@click.option("--out", type=PATH, default=CORPUS, help="The folder for the corpus.")
@options.seed
@options.workers
def synth(out: Path, workers: int | None, **given: Any) -> None:
    """Make a synthetic corpus: Zipf words, topics and heavy-tailed lengths.

    \b
    Example:
      streamsvd synth --rows 20000 --out data/synthetic
    """
    from streamsvd.runtime.workers import open_workers
    from streamsvd.text.corpus.synth import SynthSettings, finished, synthesise

    settings = options.settings_from(SynthSettings, given)
    if not (corpus := finished(out, settings)):
        with open_workers(workers) as pool, progress_bar() as progress:
            corpus = synthesise(out, settings, pool, progress)
    describe_corpus(corpus, out)


@click.command()
@click.option("--d", type=POSITIVE, required=True, help="Columns to project to.")
@options.matrix_input
@click.option(
    "--out", type=PATH, show_default="data/projected/NAME-dD-seedS.npy", help="The file to write."
)
@options.seed
@options.workers
@options.scheduler
@options.reading
def project(
    d: int,
    input_path: Path,
    out: Path | None,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    **given: Any,
) -> None:
    """Project rows to d columns by a seeded Gaussian transform.

    \b
    Example:
      streamsvd project --d 8 --out rows.npy
    """
    from streamsvd.experiment import projection
    from streamsvd.matrices import open_source
    from streamsvd.runtime.workers import open_workers

    source = open_source(input_path, options.read_options(given))
    out = out or projection.default_path(source, d, seed)
    with (
        open_workers(workers or projection.useful_workers(source), scheduler) as pool,
        progress_bar() as progress,
    ):
        count = projection.project(source, d, seed, out, pool, progress)
    say(f"Wrote {out}: {counted(count, 'row')}, {counted(d, 'column')}.")
