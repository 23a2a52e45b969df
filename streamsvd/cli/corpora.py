"""The commands `build-bow` and `synth`, which make a corpus, and `project`, which reduces one."""

from pathlib import Path

import click

from streamsvd.cli import options
from streamsvd.cli.arguments import (
    BadRecordArguments,
    TableArguments,
    arguments_class,
    pass_arguments,
)
from streamsvd.cli.console import format_count, print_line, progress_bar
from streamsvd.cli.help_layout import Heading, command, option
from streamsvd.cli.info import describe_corpus
from streamsvd.cli.options import DEFAULT_CORPUS, PATH, POSITIVE
from streamsvd.cli.reports import print_skipped
from streamsvd.runtime.files.locations import Location

_corpus_folder = option(
    "--out",
    type=PATH,
    metavar="FOLDER",
    default=DEFAULT_CORPUS,
    heading=Heading.OUTPUT,
    help="Folder to write the corpus to.",
)


@arguments_class
class BuildArguments(BadRecordArguments):
    inputs: tuple[Location, ...]
    out: Path
    vocab_size: int | None
    dictionary: Path | None
    stop_words: Path | None
    min_df: int | float | None  # An integer counts documents, and a float is a fraction of them.
    max_df: int | float | None
    parser: str
    max_articles: int | None
    namespaces: tuple[int, ...]
    allow_truncated: bool
    language: str | None
    text_field: str | None
    document: str | None
    workers: int | None
    scheduler: str | None


@command("build-bow")
@options.inputs
@_corpus_folder
@option(
    "--vocab-size",
    type=POSITIVE,
    metavar="N",
    show_default="100,000, or all of --dictionary",
    heading=Heading.VOCABULARY,
    help="Maximum number of words, and so of columns: the most frequent, or the first in "
    "--dictionary.",
)
@option(
    "--dictionary",
    type=PATH,
    metavar="FILE",
    heading=Heading.VOCABULARY,
    help="Use the words in this file, one per line, instead of the most frequent.",
)
@option(
    "--stop-words",
    type=PATH,
    metavar="FILE",
    heading=Heading.VOCABULARY,
    help="Ignore the words in this file, one per line. 'english' is a built-in list.",
)
@option(
    "--min-df",
    metavar="N|FRACTION",
    callback=options.parse_count_or_fraction,
    heading=Heading.VOCABULARY,
    help="Ignore words that occur in fewer documents than this: a count such as 5, or a fraction "
    "such as 0.01.",
)
@option(
    "--max-df",
    metavar="N|FRACTION",
    callback=options.parse_count_or_fraction,
    heading=Heading.VOCABULARY,
    help="Ignore words that occur in more documents than this: a count, or a fraction such as 0.5.",
)
@option(
    "--parser",
    type=click.Choice(["fast", "mwparserfromhell"]),
    default="fast",
    heading=Heading.DUMPS,
    help="Parser that strips the wiki markup. Both follow the same rules.",
)
@option(
    "--max-articles",
    type=POSITIVE,
    metavar="N",
    show_default="all",
    heading=Heading.INPUT,
    help="Stop after this many articles or documents.",
)
@option(
    "--namespace",
    "namespaces",
    type=int,
    metavar="N",
    multiple=True,
    default=[0],
    heading=Heading.DUMPS,
    help="Read the pages of this namespace, where 0 is articles. Can be repeated.",
)
@option(
    "--allow-truncated",
    is_flag=True,
    heading=Heading.DUMPS,
    help="If a dump is truncated or damaged, keep the complete pages before the damage.",
)
@option(
    "--language",
    metavar="CODE",
    show_default="the dump's language",
    heading=Heading.VOCABULARY,
    help="Language whose rules split the text into words, such as uk or tr.",
)
@options.bad_records
@options.documents
@options.workers_option()
@options.scheduler_option()
@pass_arguments(BuildArguments)
def build_bow(args: BuildArguments) -> None:
    """Build a corpus of word counts from documents or a wiki dump.

    A corpus is a sparse bag-of-words matrix, with a row for each document and a column for each
    word. If a build is interrupted, run the same command to resume it.

    INPUT is a Wikipedia XML dump; JSON Lines, Parquet or CSV with a text field; WikiExtractor's
    output; or plain text. Give files, a folder, or - for standard input. Text may be compressed.
    Parquet may also be at a URL, such as s3://bucket/folder.

    \b
    Example:
      streamsvd build-bow enwiki-latest-pages-articles.xml.bz2
    """
    from streamsvd.runtime.workers import open_workers
    from streamsvd.text.corpus.build import BuildSettings, CorpusBuilder

    settings = BuildSettings(
        vocab_size=args.vocab_size,
        dictionary=args.dictionary,
        parser=args.parser,
        namespaces=tuple(sorted(set(args.namespaces))),
        max_articles=args.max_articles,
        allow_truncated=args.allow_truncated,
        language=args.language,
        text_field=args.text_field,
        document=args.document,
        stop_words=args.stop_words,
        min_df=args.min_df,
        max_df=args.max_df,
        skip_bad_rows=args.skips_bad,
    )
    builder = CorpusBuilder(args.inputs, settings, skipped=args.open_skipped_rows(args.inputs))
    if corpus := builder.load_if_up_to_date(args.out):
        print_line(f"{args.out} is up to date.")
    else:
        with open_workers(args.workers, args.scheduler) as pool, progress_bar() as progress:
            corpus = builder.run(args.out, pool, progress)
    describe_corpus(corpus, args.out)


@command()
@option(
    "--rows",
    type=POSITIVE,
    metavar="N",
    required=True,
    heading=Heading.OUTPUT,
    help="Number of documents.",
)
@option(
    "--columns",
    type=options.ScientificIntRange(10, 10**7),
    metavar="N",
    default=100_000,
    heading=Heading.OUTPUT,
    help="Number of words in the vocabulary.",
)
@_corpus_folder
@options.seed_option(Heading.OUTPUT)
@options.workers_option()
def synth(rows: int, columns: int, out: Path, seed: int, workers: int | None) -> None:
    """Generate a synthetic corpus that is shaped like Wikipedia.

    Its word frequencies follow Zipf's law, its documents have topics, and their lengths are
    heavy-tailed.

    \b
    Example:
      streamsvd synth --rows 20000 --out data/synthetic
    """
    from streamsvd.runtime.workers import open_workers
    from streamsvd.text.corpus.synth import SynthSettings, load_if_up_to_date, synthesise

    settings = SynthSettings(rows, columns, seed)
    corpus = load_if_up_to_date(out, settings)
    if not corpus:
        with open_workers(workers) as pool, progress_bar() as progress:
            corpus = synthesise(out, settings, pool, progress)
    describe_corpus(corpus, out)


@arguments_class
class ProjectArguments(TableArguments):
    d: int
    input_path: Location
    out: Path | None
    seed: int
    workers: int | None
    scheduler: str | None


@command()
@option(
    "--d",
    type=POSITIVE,
    metavar="N",
    required=True,
    heading=Heading.OUTPUT,
    help="Number of columns to project to.",
)
@options.matrix_input
@option(
    "--out",
    type=PATH,
    metavar="FILE",
    show_default="data/projected/NAME-dD-seedS.npy",
    heading=Heading.OUTPUT,
    help="NumPy file to write.",
)
@options.seed_option(Heading.OUTPUT)
@options.workers_option(shown_default="one per core, or 1 for a small input")
@options.scheduler_option()
@options.table_format
@pass_arguments(ProjectArguments)
def project(args: ProjectArguments) -> None:
    """Reduce a matrix to d columns by a Gaussian random projection.

    This is the Johnson-Lindenstrauss transform that `streamsvd run` applies to its input.

    \b
    Example:
      streamsvd project --d 8 --out rows.npy
    """
    from streamsvd.experiment import projection
    from streamsvd.matrices import open_source
    from streamsvd.runtime.workers import open_workers

    source = open_source(args.input_path, args.read_options())
    out = args.out or projection.default_path(source, args.d, args.seed)
    skipped = args.open_skipped_rows([args.input_path, out])
    worker_count = args.workers or projection.default_worker_count(source)
    with open_workers(worker_count, args.scheduler) as pool, progress_bar() as progress:
        rows = projection.project(source, args.d, args.seed, out, pool, progress, skipped)
    skipped.commit()
    print_skipped(skipped)
    print_line(f"Wrote {out}: {format_count(rows, 'row')}, {format_count(args.d, 'column')}.")
