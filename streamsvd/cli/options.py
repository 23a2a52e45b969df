"""The kinds of argument, and the options, that several commands share."""

import re
from collections.abc import Callable, Sequence
from dataclasses import fields
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from streamsvd.runtime.errors import SettingError

if TYPE_CHECKING:
    from streamsvd.matrices.common.source import ReadOptions

Settings = TypeVar("Settings")
Decorator = Callable[[Any], Any]


class WholeNumber(click.IntRange):
    """It may be written as 1e6."""

    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, str) and not re.fullmatch(r"\s*[-+]?\d[\d_]*\s*", value):
            number = Decimal(value) if re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d\d?)?", value) else None
            if number is None or number != int(number):
                self.fail(f"{value!r} is not a whole number, such as 5000 or 1e6.", param, ctx)
            value = int(number)
        return super().convert(value, param, ctx)


PATH = click.Path(path_type=Path, readable=False)
POSITIVE = WholeNumber(min=1)
NATURAL = WholeNumber(min=0)
FRACTION = click.FloatRange(0, 1, min_open=True, max_open=True)
CORPUS = Path("data/bow")


def listed(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[str, ...]:
    """A callback for a list with commas. An item that holds a comma goes in double quotes."""
    import csv

    return tuple(item.strip() for item in next(csv.reader([text or ""], skipinitialspace=True), []))


def together(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def settings_from(kind: type[Settings], given: dict[str, Any]) -> Settings:
    """Fill a dataclass from the options that have its fields' names."""
    return kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})  # type: ignore[arg-type]


def refuse_overlap(outputs: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    taken = [path.resolve() for path in inputs if path]
    for path in outputs:
        if path.resolve() in taken:
            raise SettingError(f"--out {path} is also an input or the state. Choose another name.")


def read_options(given: dict[str, Any]) -> "ReadOptions":
    from streamsvd.matrices.common.source import ReadOptions

    return settings_from(ReadOptions, given)


def _delimiter(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
    text = {"tab": "\t", r"\t": "\t", "space": " "}.get(text or "", text)
    if text is not None and (len(text.encode()) != 1 or text in '"\r\n'):
        raise click.BadParameter("give one character, or 'tab' or 'space'.")
    return text


def _size(_context: click.Context, _option: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d+(?:\.\d*)?)\s*([KMGT]?)I?B?", text.strip().upper())):
        raise click.BadParameter("give a size such as 500M or 8G, or 0.")
    return int(float(match[1]) * 1024 ** " KMGT".index(match[2] or " "))


def _half_life(
    _context: click.Context, _option: click.Parameter, rows: float | None
) -> float | None:
    if rows is not None and not 0 < rows < float("inf"):
        raise click.BadParameter("give a positive number of rows.")
    return rows


def _all_listed(
    context: click.Context, option: click.Parameter, texts: Sequence[str]
) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for text in texts for name in listed(context, option, text)))


def documents_or_share(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> int | float | None:
    """A callback for a number of documents, or with a decimal point their share."""
    if text is None:
        return None
    if re.fullmatch(r"[0-9]+", text):
        return int(text)
    if (
        re.fullmatch(r"[0-9]*\.?[0-9]*(e-[0-9]+)?", text)
        and re.match(r"\.?\d", text)
        and float(text) <= 1
    ):
        return float(text)
    raise click.BadParameter("give a number of documents such as 5, or a share such as 0.5.")


seed = click.option("--seed", type=NATURAL, default=0, help="Fixes every random choice.")
matrix_input = click.option(
    "--input", "input_path", type=PATH, default=CORPUS, help="A corpus, or a matrix file."
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Work on this Dask cluster, which shares the files."
)
workers = click.option(
    "--workers", type=POSITIVE, show_default="one for each core", help="Local processes."
)

_DETECTED: Any = {"default": None, "show_default": "detected"}
reading = together(
    click.option(
        "--columns",
        callback=listed,
        show_default="all",
        help="Names or numbers, such as price,3,5-7.",
    ),
    click.option("--skip-text-columns", is_flag=True, help="Leave out the columns that hold text."),
    click.option("--skip-empty-columns", is_flag=True, help="Leave out the columns with no value."),
    click.option("--skip-missing", is_flag=True, help="Leave out the rows with a missing value."),
    click.option(
        "--header/--no-header", **_DETECTED, help="Whether a table's first row names its columns."
    ),
    click.option(
        "--delimiter", callback=_delimiter, **_DETECTED, help="One character, 'tab' or 'space'."
    ),
    click.option("--decimal", type=click.Choice([".", ","]), **_DETECTED, help="The decimal mark."),
    click.option("--skip-lines", type=NATURAL, default=0, help="Lines to pass over above a table."),
    click.option("--array", metavar="NAME", help="Which matrix of an .npz or .h5ad file."),
)
inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
vocabulary = click.option("--vocabulary", type=PATH, help="Sparse: the columns' words, one a line.")
keep = click.option(
    "--keep",
    metavar="COLUMN",
    multiple=True,
    callback=_all_listed,
    help="Not data, but copied to the output. Repeat it, or give a list.",
)


def rows(centre: str) -> Decorator:
    """What `svd` and `coreset` do with rows. `centre` names the setting behind --center."""
    return together(
        click.option(
            "--center",
            "--affine",
            centre,
            is_flag=True,
            default=None,
            help="Centre the rows, as PCA does.",
        ),
        click.option(
            "--scale",
            is_flag=True,
            default=None,
            help="Centre, and divide each column by its standard deviation.",
        ),
        click.option(
            "--weighting",
            type=click.Choice(["counts", "log", "tfidf"]),
            show_default="counts",
            help="Sparse: reweigh the counts.",
        ),
        click.option(
            "--weights", metavar="COLUMN|FILE", help="A row of weight w counts as w copies of it."
        ),
        vocabulary,
        click.option(
            "--like",
            type=PATH,
            metavar="MODEL|CORPUS",
            help="Take the columns or words, the weighting and the scale from there.",
        ),
        click.option(
            "--half-life",
            metavar="ROWS",
            type=float,
            callback=_half_life,
            help="Forget: a row counts half as much after this many more.",
        ),
        click.option(
            "--memory",
            metavar="SIZE",
            callback=_size,
            show_default="a quarter of the machine's",
            help="Hold rows that fit in this, such as 8G, between passes.",
        ),
        click.option("--state", type=PATH, help="Checkpoint to this file, and carry on from it."),
        click.option(
            "--interval",
            metavar="SECONDS",
            type=click.FloatRange(min=0),
            show_default="10",
            help="In one pass, the time between writes of the output and of any state.",
        ),
    )


documents = together(
    click.option(
        "--text-field", metavar="NAME", show_default="text", help="Records: the text's field."
    ),
    click.option(
        "--document",
        type=click.Choice(["line", "file"]),
        show_default="file in a folder, else line",
        help="Plain text: what one document is.",
    ),
)
