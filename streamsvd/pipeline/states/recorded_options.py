"""The input options that a state records, so that later runs interpret their rows in the same way.

A later run that omits such an option gets the recorded value. A conflicting value is an error.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from streamsvd.matrices.common.read_options import ReadOptions, Selection
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.locations import Location

# The values of `RecordedOptions.weights` that are not a column's name. Messages quote them.
NO_WEIGHTS = "no --weights"
WEIGHTS_IN_A_FILE = "--weights FILE"


@dataclass(frozen=True)
class RecordedOptions:
    """The options with which a state's rows were read. State files store these field names.

    A field is None if the option has not applied to any run so far.
    """

    selection: Selection = field(default_factory=Selection)  # the data columns and the CSV dialect
    keep: Sequence[str] | None = None
    weights: str | None = None  # a column, `NO_WEIGHTS` or `WEIGHTS_IN_A_FILE`
    array: str | None = None
    text_field: str | None = None
    document: str | None = None  # `--document`, if the user gave it
    document_unit: str | None = None  # "line" or "file", whether it was given or detected
    skip_missing: bool = False
    skip_bad_rows: bool = False
    positioned: bool = False  # whether the latest run had --from-row
    skip_lines: Mapping[str, int] = field(default_factory=dict)  # by path, where it is not zero
    has_like: bool = False  # whether the scale and the idf came from --like, and not from the rows

    @classmethod
    def of(cls, sources: Sequence[Source], text_field: str | None, document: str | None) -> Self:
        """Return how these sources are read. `text_field` and `document` are the user's options."""
        last = sources[-1]
        options = last.options
        weights = last.weight_column or options.weight_column
        if not weights:
            weights = WEIGHTS_IN_A_FILE if last.has_user_weights else NO_WEIGHTS
        has_fields = last.selection.form in ("json", "csv", "parquet")
        skip_lines = {}
        if options.skip_lines:
            files = [source for source in sources if not source.piped]
            skip_lines = {str(file.location): options.skip_lines for file in files}
        return cls(
            selection=last.selection,
            keep=list(options.keep),
            weights=weights,
            array=last.array,
            text_field=(text_field or "text") if has_fields else None,
            document=document,
            document_unit={"lines": "line", "file": "file"}.get(last.selection.form),
            skip_missing=options.skip_missing,
            skip_bad_rows=options.skip_bad_rows,
            positioned=options.positioned,
            skip_lines=skip_lines,
        )

    def fill_in(self, options: ReadOptions, paths: Sequence[Location]) -> ReadOptions:
        """Return a later run's options for `paths`, with recorded values where it has none."""
        # One value of --skip-lines serves all the files, so it applies only if they agree on it.
        line_counts = {self.skip_lines.get(str(path.resolve()), 0) for path in paths}
        skip_lines = line_counts.pop() if len(line_counts) == 1 else 0
        return replace(
            options,
            growing=True,
            earlier=self.selection,
            keep=options.keep or tuple(self.keep or ()),
            array=options.array or self.array,
            skip_missing=options.skip_missing or self.skip_missing,
            skip_bad_rows=options.skip_bad_rows or self.skip_bad_rows,
            skip_lines=options.skip_lines or skip_lines,
        )

    @property
    def weight_column(self) -> str | None:
        """The column that held the rows' weights, if any did."""
        return None if self.weights in (NO_WEIGHTS, WEIGHTS_IN_A_FILE) else self.weights

    def updated_by(self, later: "RecordedOptions", state_name: str) -> "RecordedOptions":
        """Return these options combined with a later run's. Raise if the two conflict."""
        self.check_same_columns(later, state_name)
        for ours, theirs in zip(self._fixed_flags(), later._fixed_flags(), strict=True):
            if ours is not None and theirs is not None and ours != theirs:
                raise InputError(
                    f"{state_name} was made with {ours}, and this command has {theirs}. Give the "
                    "state's setting, or start another state file and merge the two."
                )
        updates = {name: value for name, value in vars(later).items() if value is not None}
        return replace(
            replace(self, **updates),
            selection=later.selection if later.selection != Selection() else self.selection,
            skip_lines={**self.skip_lines, **later.skip_lines},
            has_like=self.has_like,
        )

    def check_same_columns(self, other: "RecordedOptions", state_name: str) -> None:
        """Raise if two tables of the same width were read with different column numbers.

        If both tables have column names, `Schema` compares those instead.
        """
        ours, theirs = self.selection, other.selection
        if len(ours.header) != len(theirs.header) or not ours.places or not theirs.places:
            return
        both_have_names = any(ours.header) and any(theirs.header)
        if not both_have_names and list(ours.places) != list(theirs.places):
            raise InputError(
                f"{state_name}: the earlier rows are --columns {_column_numbers(ours):.60}, and "
                f"these are --columns {_column_numbers(theirs):.60}. Choose the same columns, or "
                "start another state file."
            )

    def to_json(self) -> dict[str, object]:
        return asdict(self) | {"selection": self.selection._asdict()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{**stored, "selection": Selection(**stored.get("selection", {}))})

    def _fixed_flags(self) -> list[str | None]:
        """Return each option that must not change between runs, as a user would write it."""
        return [
            _format_flag("--keep", None if self.keep is None else ",".join(self.keep)),
            _format_flag("--weights", self.weight_column) or self.weights,
            _format_flag("--array", self.array),
            _format_flag("--text-field", self.text_field),
            _format_flag("--document", self.document_unit),
        ]


def _format_flag(flag: str, value: str | None) -> str | None:
    if value is None:
        return None
    return f"{flag} {value}" if value else f"no {flag}"


def _column_numbers(selection: Selection) -> str:
    """Return the selected columns as `--columns` takes them, numbered from 1."""
    return ",".join(str(index + 1) for index in selection.places)
