"""The kinds of argument, and the options, that several commands share."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from streamsvd.errors import SettingError

if TYPE_CHECKING:
    from streamsvd.matrices.common.source import ReadOptions

Settings = TypeVar("Settings")
Decorator = Callable[[Any], Any]

PATH = click.Path(path_type=Path, readable=False)
POSITIVE = click.IntRange(min=1)
NATURAL = click.IntRange(min=0)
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
weights = click.option(
    "--weights", metavar="COLUMN|FILE", help="A row of weight w counts as w copies of it."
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
            "--weighting",
            type=click.Choice(["counts", "log", "tfidf"]),
            show_default="counts",
            help="Sparse: reweigh the counts.",
        ),
        weights,
        vocabulary,
        click.option("--state", type=PATH, help="Checkpoint to this file, and carry on from it."),
        click.option(
            "--interval",
            metavar="SECONDS",
            type=click.FloatRange(min=0),
            default=10.0,
            help="The time between checkpoints.",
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
