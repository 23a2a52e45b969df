"""Typed objects that hold a command's parsed arguments and options.

Click passes values as keyword arguments. For a command with many of them, `pass_arguments` collects
them into one frozen dataclass, whose fields have the parameters' names. The classes here are the
parts that several commands share. `options.py` has the help for each field.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, dataclass_transform

from streamsvd.cli.options import check_own_file
from streamsvd.runtime.files.locations import Location

if TYPE_CHECKING:
    from streamsvd.matrices.common.read_options import ReadOptions
    from streamsvd.runtime.skipped_rows import SkippedRows

Arguments = TypeVar("Arguments")


@dataclass_transform(kw_only_default=True, frozen_default=True)
def arguments_class(cls: type[Arguments]) -> type[Arguments]:
    """Make `cls` a frozen dataclass, without the unused methods that would slow every start."""
    return dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)


def pass_arguments(
    constructor: Callable[..., Arguments],
) -> Callable[[Callable[[Arguments], None]], Callable[..., None]]:
    """Return a decorator that passes a command's keyword arguments to it as one object."""

    def decorate(function: Callable[[Arguments], None]) -> Callable[..., None]:
        @wraps(function)
        def callback(**keywords: object) -> None:
            function(constructor(**keywords))

        return callback

    return decorate


@arguments_class
class BadRecordArguments:
    """The values of `options.bad_records`."""

    skip_bad_rows: bool
    rejects: Path | None

    @property
    def skips_bad(self) -> bool:
        return self.skip_bad_rows or self.rejects is not None

    def open_skipped_rows(self, other_files: Sequence[Location | None]) -> "SkippedRows":
        """Return the tally of skipped rows, given the command's other inputs and outputs."""
        from streamsvd.runtime.skipped_rows import SkippedRows

        check_own_file("--rejects", self.rejects, other_files)
        return SkippedRows(self.rejects)


@arguments_class
class TableArguments(BadRecordArguments):
    """The values of `options.table_format`, which say how to read a matrix file."""

    columns: tuple[str, ...]
    skip_text_columns: bool
    skip_empty_columns: bool
    skip_missing: bool
    header: bool | None
    delimiter: str | None
    decimal: str | None
    skip_lines: int
    array: str | None

    def read_options(self) -> "ReadOptions":
        from streamsvd.matrices.common.read_options import ReadOptions

        return ReadOptions(
            columns=self.columns,
            skip_text_columns=self.skip_text_columns,
            skip_empty_columns=self.skip_empty_columns,
            skip_missing=self.skip_missing,
            header=self.header,
            delimiter=self.delimiter,
            decimal=self.decimal,
            skip_lines=self.skip_lines,
            array=self.array,
            skip_bad_rows=self.skips_bad,
        )


@arguments_class
class InputArguments(TableArguments):
    """The arguments of a command that reads matrices or text: `svd`, `coreset` and `transform`."""

    inputs: tuple[Location, ...]
    weights: str | None
    vocabulary: Path | None
    text_field: str | None
    document: str | None
    scheduler: str | None
    keep: tuple[str, ...] = ()  # `svd` has no such option.


@arguments_class
class FitArguments(InputArguments):
    """The further arguments that `svd` and `coreset` share. None means that one was not given."""

    k: int | None
    center: bool | None
    scale: bool | None
    weighting: str | None
    like: Path | None
    half_life: float | None
    state: Path | None
    from_row: int | None
    append: bool
    interval: float | None
    log: Path | None
    steady_signs: bool
    memory: int | None  # in bytes
