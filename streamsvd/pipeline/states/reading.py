"""What a state records of how its rows were read, so that later rows mean the same.

A later run that leaves out such an option gets the recorded one. One that gives another is refused.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from streamsvd.matrices.common.source import ReadOptions, Selection, Source
from streamsvd.runtime.errors import InputError

NO_WEIGHTS, WEIGHTS_IN_A_FILE = "no --weights", "--weights FILE"


@dataclass(frozen=True)
class Reading:
    """None stands for an option that no run has had occasion to settle."""

    selection: Selection = field(default_factory=Selection)
    keep: Sequence[str] | None = None
    weights: str | None = None  # a column, `NO_WEIGHTS` or `WEIGHTS_IN_A_FILE`
    array: str | None = None
    text_field: str | None = None
    document: str | None = None  # as it was given
    document_unit: str | None = None  # as it was given or detected
    skip_missing: bool = False
    skip_lines: Mapping[str, int] = field(default_factory=dict)  # for each file that had any
    has_like: bool = False  # whether the scale and the idf came from --like, and not from the rows

    @classmethod
    def of(cls, sources: Sequence[Source], text_field: str | None, document: str | None) -> Self:
        """Return how these sources are read. `text_field` and `document` are the options given."""
        last, options = sources[-1], sources[-1].options
        in_a_file = WEIGHTS_IN_A_FILE if last.has_own_weights else NO_WEIGHTS
        files = [source for source in sources if options.skip_lines and not source.piped]
        return cls(
            last.selection,
            list(options.keep),
            last.weight_column or options.weight_column or in_a_file,
            last.array,
            (text_field or "text") if last.selection.form in ("json", "csv", "parquet") else None,
            document,
            {"lines": "line", "file": "file"}.get(last.selection.form),
            options.skip_missing,
            {str(source.path.resolve()): options.skip_lines for source in files},
        )

    def applied(self, options: ReadOptions, paths: Sequence[Path]) -> ReadOptions:
        """Return a later run's options, with the recorded ones wherever it gives none."""
        skip_lines = {self.skip_lines.get(str(path.resolve()), 0) for path in paths}
        return replace(
            options,
            growing=True,
            earlier=self.selection,
            keep=options.keep or tuple(self.keep or ()),
            array=options.array or self.array,
            skip_missing=options.skip_missing or self.skip_missing,
            skip_lines=options.skip_lines or (skip_lines.pop() if len(skip_lines) == 1 else 0),
        )

    @property
    def weight_column(self) -> str | None:
        return None if self.weights in (NO_WEIGHTS, WEIGHTS_IN_A_FILE) else self.weights

    def followed_by(self, later: "Reading", name: str) -> "Reading":
        """Return the record after a later run, or raise if its rows would mean something else."""
        self.refuse_other_columns(later, name)
        for ours, theirs in zip(self._flags(), later._flags(), strict=True):
            if None not in (ours, theirs) and ours != theirs:
                raise InputError(
                    f"{name} was made with {ours}, and this command has {theirs}. Give the "
                    "state's setting, or start another state file and merge the two."
                )
        settled = {field: value for field, value in vars(later).items() if value is not None}
        return replace(
            replace(self, **settled),
            selection=later.selection if later.selection != Selection() else self.selection,
            skip_lines={**self.skip_lines, **later.skip_lines},
            has_like=self.has_like,
        )

    def refuse_other_columns(self, other: "Reading", name: str) -> None:
        """Raise if tables of one width gave other columns. Named ones are compared by `Schema`."""
        ours, theirs = self.selection, other.selection
        is_comparable = len(ours.header) == len(theirs.header) and ours.places and theirs.places
        is_by_name = any(ours.header) and any(theirs.header)
        if is_comparable and not is_by_name and list(ours.places) != list(theirs.places):
            listed = [",".join(str(place + 1) for place in it.places) for it in (ours, theirs)]
            raise InputError(
                f"{name}: the earlier rows are --columns {listed[0]:.60}, and these are --columns "
                f"{listed[1]:.60}. Choose the same columns, or start another state file."
            )

    def to_json(self) -> dict[str, object]:
        return asdict(self) | {"selection": self.selection._asdict()}

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> Self:
        return cls(**{**entry, "selection": Selection(**entry.get("selection", {}))})

    def _flags(self) -> list[str | None]:
        """Return each option that must not change, as a user would write it."""

        def written(flag: str, value: str | None) -> str | None:
            return None if value is None else f"{flag} {value}" if value else f"no {flag}"

        return [
            written("--keep", None if self.keep is None else ",".join(self.keep)),
            written("--weights", self.weight_column) or self.weights,
            written("--array", self.array),
            written("--text-field", self.text_field),
            written("--document", self.document_unit),
        ]
