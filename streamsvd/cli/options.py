"""The parameter types, callbacks and option declarations that several commands share."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsvd.cli.help_layout import Heading, option
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.locations import Location, Url, parse_location
from streamsvd.runtime.files.reading import STDIN

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem

# A Click decorator that adds parameters to a command's function.
Decorator = Callable[[Callable[..., None]], Callable[..., None]]


class ScientificIntRange(click.IntRange):
    """An integer range that also accepts scientific notation, such as 1e6."""

    name = "integer"

    def convert(
        self, value: str | int, param: click.Parameter | None, ctx: click.Context | None
    ) -> int:
        number = _parse_integer(value) if isinstance(value, str) else value
        if number is None:
            self.fail(f"{value!r} is not an integer, such as 5000 or 1e6.", param, ctx)
        return super().convert(number, param, ctx)


def _parse_integer(text: str) -> int | None:
    """Return the integer that is written as 5000, 5_000 or 5e3, or None if the text is not one."""
    with suppress(ValueError):
        return int(text)
    if not re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d\d?)?", text):
        return None
    number = Decimal(text)  # A float would round a large integer.
    return int(number) if number == int(number) else None


class LocationType(click.ParamType):
    """A path or, if `allows_urls`, a URL.

    Nothing is opened or checked, so that the code that opens it can give a message with a remedy.
    """

    name = "path"

    def __init__(self, allows_urls: bool) -> None:
        self._allows_urls = allows_urls

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list["CompletionItem"]:
        return click.Path().shell_complete(ctx, param, incomplete)

    def convert(
        self, value: str | Location, param: click.Parameter | None, ctx: click.Context | None
    ) -> Location:
        location = parse_location(value) if isinstance(value, str) else value
        if isinstance(location, Url) and not self._allows_urls:
            self.fail(f"{location} is a URL. {_LOCAL_ONLY}", param, ctx)
        return location


_LOCAL_ONLY = "Only a matrix or documents can be read from one, so give a local path."
PATH = LocationType(allows_urls=False)
PATH_OR_URL = LocationType(allows_urls=True)
POSITIVE = ScientificIntRange(min=1)
NON_NEGATIVE = ScientificIntRange(min=0)
FRACTION = click.FloatRange(0, 1, min_open=True, max_open=True)
DEFAULT_CORPUS = Path("data/bow")


def combine(*decorators: Decorator) -> Decorator:
    """Return one decorator that has the effect of stacking `decorators` in this order."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def check_outputs_are_not_inputs(
    outputs: Sequence[Path], inputs: Sequence[Location | None]
) -> None:
    """Raise if an output would overwrite one of `inputs`, in which None is ignored."""
    input_paths = [path.resolve() for path in inputs if path]
    for path in outputs:
        if path.resolve() in input_paths:
            raise SettingError(f"--out {path} is also an input or the state. Choose another name.")


def check_own_file(flag: str, path: Path | None, others: Sequence[Location | None]) -> None:
    """Raise if the file that `flag` appends to is standard output, or one of `others`."""
    if path is None:
        return
    if path == STDIN:
        raise SettingError(f"{flag} needs the name of a file. For the terminal, give /dev/stderr.")
    is_device = path.exists() and not path.is_file()
    if not is_device and path.resolve() in [other.resolve() for other in others if other]:
        raise SettingError(
            f"{flag} {path} is also another file of this command. Choose another name."
        )


def parse_list(_ctx: click.Context, _param: click.Parameter, text: str | None) -> tuple[str, ...]:
    """Split a comma-separated list. An item that contains a comma goes in double quotes."""
    import csv

    items = next(csv.reader([text or ""], skipinitialspace=True), [])
    return tuple(item.strip() for item in items)


def parse_count_or_fraction(
    _ctx: click.Context, _param: click.Parameter, text: str | None
) -> int | float | None:
    """Parse a document frequency: an integer is a count, and a float up to 1 is a fraction."""
    if text is None:
        return None
    if re.fullmatch(r"[0-9]+", text):
        return int(text)
    is_float = re.fullmatch(r"[0-9]*\.?[0-9]*(e-[0-9]+)?", text) and re.match(r"\.?\d", text)
    if is_float and float(text) <= 1:
        return float(text)
    raise click.BadParameter("give a number of documents such as 5, or a share such as 0.5.")


def _parse_repeated_lists(
    ctx: click.Context, param: click.Parameter, texts: Sequence[str]
) -> tuple[str, ...]:
    """Return the distinct items, in order, of a list option that may be repeated."""
    return tuple(dict.fromkeys(item for text in texts for item in parse_list(ctx, param, text)))


def _parse_delimiter(_ctx: click.Context, _param: click.Parameter, text: str | None) -> str | None:
    if text is None:
        return None
    delimiter = {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)
    if len(delimiter.encode()) != 1 or delimiter in '"\r\n':
        raise click.BadParameter("give one character, or 'tab' or 'space'.")
    return delimiter


def _parse_byte_size(_ctx: click.Context, _param: click.Parameter, text: str | None) -> int | None:
    """Return the bytes in a size such as 500M, 8GB or 8GiB. Every unit is a power of 1,024."""
    if text is None:
        return None
    match = re.fullmatch(r"(\d+(?:\.\d*)?)\s*([KMGT]?)I?B?", text.strip().upper())
    if not match:
        raise click.BadParameter("give a size such as 500M or 8G, or 0.")
    number, unit = match.groups()
    exponent = ["", "K", "M", "G", "T"].index(unit)
    return int(float(number) * 1024**exponent)


def _check_weights_are_local(
    ctx: click.Context, param: click.Parameter, text: str | None
) -> str | None:
    """Return the value of `--weights`, which is a column or a local file, and never a URL."""
    if text is not None and "://" in text:
        return str(PATH.convert(text, param, ctx))
    return text


def _check_half_life(
    _ctx: click.Context, _param: click.Parameter, rows: float | None
) -> float | None:
    if rows is not None and not 0 < rows < float("inf"):
        raise click.BadParameter("give a positive number of rows.")
    return rows


inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH_OR_URL)

matrix_input = option(
    "--input",
    "input_path",
    type=PATH_OR_URL,
    default=DEFAULT_CORPUS,
    heading=Heading.INPUT,
    help="Corpus folder, matrix file or URL to read.",
)

vocabulary = option(
    "--vocabulary",
    type=PATH,
    metavar="FILE",
    heading=Heading.COLUMNS,
    help="Names for the columns of a sparse matrix, one per line.",
)


def keep_option(help_text: str) -> Decorator:
    """Return the `--keep` option, whose help starts with `help_text`."""
    return option(
        "--keep",
        metavar="COLUMN",
        multiple=True,
        callback=_parse_repeated_lists,
        heading=Heading.OUTPUT,
        help=f"{help_text} Can be repeated, or be a comma-separated list.",
    )


def seed_option(heading: Heading) -> Decorator:
    """Return the `--seed` option, to be listed under `heading`."""
    return option(
        "--seed", type=NON_NEGATIVE, metavar="N", default=0, heading=heading, help="Random seed."
    )


def workers_option(
    help_text: str = "Number of worker processes.", shown_default: str = "one per core"
) -> Decorator:
    """Return the `--workers` option, whose value is None unless it is given."""
    return option(
        "--workers",
        type=POSITIVE,
        metavar="N",
        show_default=shown_default,
        heading=Heading.RESOURCES,
        help=help_text,
    )


def scheduler_option(action: str = "Run") -> Decorator:
    """Return the `--scheduler` option. `action` says, for the help, what the cluster does."""
    return option(
        "--scheduler",
        metavar="ADDRESS",
        heading=Heading.RESOURCES,
        help=f"{action} on the Dask cluster with this scheduler. Its workers must see the same "
        "files.",
    )


bad_records = combine(
    option(
        "--skip-bad-rows",
        is_flag=True,
        heading=Heading.INPUT,
        help="Skip and count the records that cannot be read, such as a line with too few cells "
        "or broken JSON. Stop if most recent records are bad.",
    ),
    option(
        "--rejects",
        type=PATH,
        metavar="FILE",
        heading=Heading.INPUT,
        help="Append each bad record to this file as a line of JSON, with its line number and the "
        "reason. Implies --skip-bad-rows.",
    ),
)

array = option(
    "--array",
    metavar="NAME",
    heading=Heading.INPUT,
    help="Array to read from an .npz, HDF5, NetCDF, Zarr or AnnData input that has several, such "
    "as layers/counts.",
)

table_format = combine(
    option(
        "--columns",
        metavar="LIST",
        callback=parse_list,
        show_default="all",
        heading=Heading.COLUMNS,
        help="Columns to use: names, numbers from 1, or ranges, such as price,3,5-7.",
    ),
    option(
        "--skip-text-columns",
        is_flag=True,
        heading=Heading.COLUMNS,
        help="Ignore columns that contain text.",
    ),
    option(
        "--skip-empty-columns",
        is_flag=True,
        heading=Heading.COLUMNS,
        help="Ignore columns that have no values.",
    ),
    option(
        "--skip-missing",
        is_flag=True,
        heading=Heading.INPUT,
        help="Skip rows that have a missing value.",
    ),
    bad_records,
    option(
        "--header/--no-header",
        default=None,
        show_default="detected",
        heading=Heading.INPUT,
        help="Whether a table's first row holds column names.",
    ),
    option(
        "--delimiter",
        metavar="CHAR",
        callback=_parse_delimiter,
        default=None,
        show_default="detected",
        heading=Heading.INPUT,
        help="Field delimiter: one character, 'tab' or 'space'.",
    ),
    option(
        "--decimal",
        type=click.Choice([".", ","]),
        default=None,
        show_default="detected",
        heading=Heading.INPUT,
        help="Decimal separator.",
    ),
    option(
        "--skip-lines",
        type=NON_NEGATIVE,
        metavar="N",
        default=0,
        heading=Heading.INPUT,
        help="Number of lines to skip at the start of a table.",
    ),
    array,
)

documents = combine(
    option(
        "--text-field",
        metavar="NAME",
        show_default="text",
        heading=Heading.DOCUMENTS,
        help="Field that holds the text in JSON Lines, CSV or Parquet.",
    ),
    option(
        "--document",
        type=click.Choice(["line", "file"]),
        show_default="file in a folder, otherwise line",
        heading=Heading.DOCUMENTS,
        help="Treat each line, or each file, of plain text as one document.",
    ),
)

# The options of `FitArguments` that `svd` and `coreset` describe in the same words.
fitting = combine(
    option(
        "--center",
        "--affine",
        "center",
        is_flag=True,
        default=None,
        heading=Heading.PREPROCESSING,
        help="Subtract each column's mean, as PCA does.",
    ),
    option(
        "--scale",
        is_flag=True,
        default=None,
        heading=Heading.PREPROCESSING,
        help="Standardise the columns: centre each, and divide it by its standard deviation.",
    ),
    option(
        "--weighting",
        type=click.Choice(["counts", "log", "tfidf"]),
        show_default="counts",
        heading=Heading.PREPROCESSING,
        help="Term weighting for sparse counts: unchanged, ln(1+count), or tf-idf with rows of "
        "unit norm.",
    ),
    option(
        "--weights",
        metavar="COLUMN|FILE",
        callback=_check_weights_are_local,
        heading=Heading.PREPROCESSING,
        help="Row weights, from a column or from a file with one per row. A row of weight w "
        "counts as w copies.",
    ),
    vocabulary,
    option(
        "--like",
        type=PATH,
        metavar="MODEL|CORPUS",
        heading=Heading.PREPROCESSING,
        help="Reuse the columns or vocabulary, the weighting and the scale of a model. A corpus "
        "supplies its vocabulary and, with --weighting tfidf, its idf.",
    ),
    option(
        "--half-life",
        metavar="ROWS",
        type=float,
        callback=_check_half_life,
        heading=Heading.STREAMING,
        help="Forget old rows by exponential decay: a row's weight halves after this many newer "
        "rows.",
    ),
    option(
        "--memory",
        metavar="SIZE",
        callback=_parse_byte_size,
        show_default="a quarter of the memory",
        heading=Heading.RESOURCES,
        help="Cache the rows between passes if they fit in this much memory, such as 500M or 8G. "
        "0 turns caching off.",
    ),
    option(
        "--state",
        type=PATH,
        metavar="FILE",
        heading=Heading.STREAMING,
        help="Save checkpoints to this file, and resume from it if it exists. Rows that it has "
        "already counted are skipped.",
    ),
    option(
        "--from-row",
        type=NON_NEGATIVE,
        metavar="N",
        heading=Heading.STREAMING,
        help="The input's first data row is row N of the stream, counting from 0. Rows that "
        "--state has are skipped, and a gap is an error. `streamsvd info --json` gives next_row.",
    ),
    option(
        "--append",
        is_flag=True,
        heading=Heading.STREAMING,
        help="Add every row of the input to --state, even if it looks like one that was counted.",
    ),
    option(
        "--interval",
        metavar="SECONDS",
        type=click.FloatRange(min=0),
        show_default="10",
        heading=Heading.STREAMING,
        help="Time between checkpoints of a single pass, which rewrite the output and any state. "
        "Without this option, --state or --log, they are made only while a pipe is idle.",
    ),
    option(
        "--log",
        type=PATH,
        metavar="FILE",
        heading=Heading.STREAMING,
        help="Append a line of JSON to this file at each checkpoint and at the end, with the "
        "counts, the singular values and the drift. `streamsvd plot` draws it.",
    ),
    option(
        "--steady-signs",
        is_flag=True,
        heading=Heading.STREAMING,
        help="Give each vector the sign that agrees with the last output's, across restarts too.",
    ),
)
