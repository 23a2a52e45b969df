"""Describe streamsvd's own `.npz` archives: states, models and coresets."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Self

from streamsvd.cli.console import format_count, print_line
from streamsvd.cli.descriptions.base import Description, format_column_names
from streamsvd.cli.reports import WORDS_PER_COMPONENT, print_accuracy, print_components
from streamsvd.decomposition.model_files import CORESET_FORMAT, MODEL_FORMAT
from streamsvd.decomposition.state_files import STATE_FORMAT, unfinished_rows
from streamsvd.runtime.files.archive import Arrays, FileFormat

if TYPE_CHECKING:
    from streamsvd.decomposition.model import Model
    from streamsvd.pipeline.states.inputs import InputRecord

# The entries of a coreset's header that measure how well its rows stand in for the data.
_CORESET_ERROR_KEYS = (
    "distortion",
    "missed_variance",
    "likely_missed_variance",
    "value_error",
    "error",
)


@dataclass(frozen=True)
class StateInput:
    """How far a state has read one input. The fields are the keys of the JSON."""

    name: str
    rows: int  # including skipped rows, so that a producer can resume after this many
    has_unfinished_line: bool  # whether a line with no ending follows, which should be sent again

    @classmethod
    def of(cls, record: "InputRecord") -> Self:
        line = record.unfinished
        if line is None:
            return cls(record.name, record.counted.stop_row or record.counted.rows, False)
        if record.is_piped:
            return cls(record.name, line.number, True)
        return cls(record.name, line.number + 1, False)

    def __str__(self) -> str:
        ending = ", and then a line with no ending" if self.has_unfinished_line else ""
        return f"{self.name} ({format_count(self.rows, 'row')}{ending})"


@dataclass(frozen=True)
class StateDescription:
    """A state's position in its stream, and its settings. The fields are the keys of the JSON."""

    path: str
    format_version: int
    rows_seen: int
    next_row: int
    rows_skipped: int
    bad_records: int
    rows_held: int | None  # None unless the stream is a coreset's
    weight_held: float | None  # None unless the rows decay
    settings: dict[str, object]
    inputs: list[StateInput]

    def print_text(self) -> None:
        properties = {
            "rows seen": f"{self.rows_seen:,}",
            "next row": f"{self.next_row:,}",
            "rows skipped": _format_rows(self.rows_skipped or None),
            "bad records": _format_rows(self.bad_records or None),
            "rows held": _format_rows(self.rows_held),
            "weight held": _format_weight(self.weight_held),
        }
        _print_heading(self.path, STATE_FORMAT.kind, self.format_version)
        _print_properties(properties, self.settings, [str(entry) for entry in self.inputs])

    def to_json(self) -> dict[str, object]:
        return {"kind": STATE_FORMAT.kind, **asdict(self)}


@dataclass(frozen=True)
class ModelDescription:
    """A model, or a coreset's `.npz` file, which contains one."""

    kind: str
    path: str
    format_version: int
    model: "Model"
    weighting: str | None  # as the header states it; format version 1 has it in `settings`
    weight_held: float | None  # None unless the rows decayed
    settings: dict[str, object]
    inputs: list[str]
    # A model that is not a coreset's has none of these.
    rows_held: int | None
    values_of: str | None
    coreset_errors: dict[str, float | None]

    def print_text(self) -> None:
        model = self.model
        properties = {
            "rows seen": f"{model.rows_seen:,}",
            "rows held": _format_rows(self.rows_held),
            "values of": self.values_of,
            **{key.replace("_", " "): error for key, error in self.coreset_errors.items()},
            "weighting": self.weighting,
            "weight held": _format_weight(self.weight_held),
        }
        _print_heading(self.path, self.kind, self.format_version)
        _print_properties(properties, self.settings, self.inputs)

        columns = format_count(model.vectors.shape[1], "column")
        if model.columns:
            columns += f": {format_column_names(model.columns)}"
        print_line(f"  {columns}")
        components = format_count(len(model.values), "component")
        if model.mean is not None:
            components += ", centred"
        if model.scale is not None:
            components += " and scaled"
        print_line(f"  {components}")
        print_components(model)
        print_accuracy(model)

    def to_json(self) -> dict[str, object]:
        model = self.model
        content: dict[str, object] = {
            "kind": self.kind,
            "path": self.path,
            "format_version": self.format_version,
            "rows_seen": model.rows_seen,
            "weight_held": self.weight_held,
            "weighting": model.weighting.scheme,
            "inputs": self.inputs,
            "columns": model.vectors.shape[1],
            "column_names": model.columns,
            "components": len(model.values),
            "center": model.mean is not None,
            "scale": model.scale is not None,
            "singular_values": model.values.tolist(),
            "variance_shares": model.shares.tolist(),
            "top_columns": _top_columns(model),
            "error": model.error,
            "likely_error": model.likely_error,
            "zero_within": model.zero_within,
            "passes": model.passes,
        }
        if self.kind == CORESET_FORMAT.kind:
            content["rows_held"] = self.rows_held
            content["values_of"] = self.values_of
            content["coreset_errors"] = self.coreset_errors
            content["settings"] = self.settings
        return content


def describe_archive(path: Path, format_name: str) -> Description:
    """Describe a state, a coreset or a model, whose header declares the format `format_name`."""
    if format_name == STATE_FORMAT.name:
        return _describe_state(path)
    is_coreset = format_name == CORESET_FORMAT.name
    return _describe_model(path, CORESET_FORMAT if is_coreset else MODEL_FORMAT)


def _describe_state(path: Path) -> StateDescription:
    """Describe a state from one open file, since a running command may replace it at any time."""
    # Inside this block, a missing or malformed entry is reported as a damaged file.
    with STATE_FORMAT.read(path) as (header, arrays):
        sizes = _verified_sizes(arrays)
        if header["version"] < STATE_FORMAT.version:
            header = import_module("streamsvd.compat.states").upgraded_header(header)
        settings = _abridged_settings(header["settings"])
        last_lines = list(unfinished_rows(header, header["settings"]["d"]))
        rows_seen = header["rows_seen"] + len(last_lines)
        weight = None
        if settings.get("half_life"):  # The array's name depends on the format version.
            weight = float(arrays.get("stream_weight", arrays.get("total_weight")))

        # A state from the Python API has no records, though its notes may have the same key.
        entries = [entry for entry in header["notes"].get("inputs", []) if isinstance(entry, dict)]
        next_row, rows_skipped, bad_records = rows_seen, 0, 0
        inputs = {}
        if entries:
            from streamsvd.pipeline.states.inputs import InputRecord, RowCounts

            records = [InputRecord.from_json(entry) for entry in entries]
            next_row, rows_skipped, bad_records = RowCounts.of(records)
            # The runs of one pipe share an id base, and the last run's record has their total.
            inputs = {record.base: StateInput.of(record) for record in records}

    return StateDescription(
        path=str(path),
        format_version=header["version"],
        rows_seen=rows_seen,
        next_row=next_row,
        rows_skipped=rows_skipped,
        bad_records=bad_records,
        rows_held=sizes.get("ids"),
        weight_held=weight,
        settings=settings,
        inputs=list(inputs.values()),
    )


def _describe_model(path: Path, file_format: FileFormat) -> ModelDescription:
    from streamsvd.decomposition.model import Model

    with file_format.read(path) as (header, arrays):
        sizes = _verified_sizes(arrays)
        settings = _abridged_settings(header.get("settings", {}))
        names = arrays["source_names"].tolist() if "source_names" in arrays else []
    model = Model.load(path)
    names = names or [model.notes.get("name", "")]
    has_decayed = settings.get("half_life") or model.notes.get("half_life")
    return ModelDescription(
        kind=file_format.kind,
        path=str(path),
        format_version=header["version"],
        model=model,
        weighting=header.get("weighting"),
        weight_held=model.weight if has_decayed else None,
        settings=settings,
        inputs=[name for name in dict.fromkeys(names) if name],
        rows_held=sizes.get("ids"),
        values_of=header.get("values_of"),
        coreset_errors={key: header.get(key) for key in _CORESET_ERROR_KEYS},
    )


def _verified_sizes(arrays: Arrays) -> dict[str, int]:
    """Return the size of each array. Reading it verifies its CRC, and raises on damage."""
    return {name: arrays[name].size for name in arrays}


def _abridged_settings(settings: Mapping[str, object]) -> dict[str, object]:
    """Return the settings with True in place of a scale, which may be a long list of divisors."""
    return {**settings, "scale": True} if settings.get("scale") else dict(settings)


def _top_columns(model: "Model") -> list[list[tuple[str, float]]] | None:
    """Return the top words of each component with their loadings, or None for dense rows."""
    if not model.notes.get("sparse"):
        return None
    return [
        model.top_columns(index, WORDS_PER_COMPONENT) if value else []
        for index, value in enumerate(model.values)
    ]


def _print_heading(path: str, kind: str, format_version: int) -> None:
    print_line(f"{path}: a streamsvd {kind}, format version {format_version}")


def _print_properties(
    properties: Mapping[str, object], settings: Mapping[str, object], inputs: Sequence[str]
) -> None:
    """Print a line for each property that is not None, for each setting, and for the inputs."""
    known = {label: value for label, value in properties.items() if value is not None}
    for label, value in {**known, **settings}.items():
        print_line(f"  {label}: {value}")
    if inputs:
        print_line(f"  inputs: {', '.join(inputs)}")


def _format_rows(count: int | None) -> str | None:
    return None if count is None else f"{count:,}"


def _format_weight(weight: float | None) -> str | None:
    return None if weight is None else f"{weight:,.1f} rows' worth"
