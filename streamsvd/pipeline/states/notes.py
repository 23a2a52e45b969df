"""The "notes" in a state file's JSON header: all that the commands store beside the stream.

A state that the Python API saved has none of these keys, so every field has a default.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from streamsvd.decomposition.signs import SignReference
from streamsvd.decomposition.weighting import Weighting
from streamsvd.matrices.common.labels import TITLE_LABELS
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.pipeline.states.inputs import InputRecord
from streamsvd.pipeline.states.recorded_options import RecordedOptions
from streamsvd.runtime.rejects import RejectsMark


@dataclass(frozen=True)
class StateNotes:
    """The notes of a state file. `to_json` shows the key under which each field is stored."""

    records: list[InputRecord]
    sparse: bool | None  # whether the rows were sparse; None if that was not recorded
    metadata: SourceMetadata
    weighting: Weighting
    recorded_options: RecordedOptions
    label_names: list[str]
    label_rows: list[list[int | str]]  # as `Labels.to_rows` returns them
    rejects_mark: RejectsMark | None = None
    signs: SignReference | None = None

    def to_json(self) -> dict[str, object]:
        idf = self.weighting.idf
        return {
            "inputs": [record.to_json() for record in self.records],
            "sparse": self.sparse,
            "source": self.metadata.to_json(),
            "weighting": self.weighting.scheme,
            "idf": None if idf is None else idf.tolist(),
            "reading": self.recorded_options.to_json(),
            "label_names": self.label_names,
            "labels": self.label_rows,
            "rejects": None if self.rejects_mark is None else self.rejects_mark._asdict(),
            "signs": None if self.signs is None else self.signs._asdict(),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        idf = np.array(stored["idf"]) if stored.get("idf") else None
        return cls(
            records=[InputRecord.from_json(entry) for entry in stored.get("inputs", [])],
            sparse=stored.get("sparse"),
            metadata=SourceMetadata.from_json(stored.get("source", {})),
            weighting=Weighting(stored.get("weighting", "counts"), idf),
            recorded_options=RecordedOptions.from_json(stored.get("reading", {})),
            label_names=stored.get("label_names", list(TITLE_LABELS)),
            label_rows=stored.get("labels", []),
            rejects_mark=RejectsMark(**stored["rejects"]) if stored.get("rejects") else None,
            signs=SignReference(**stored["signs"]) if stored.get("signs") else None,
        )


@dataclass(frozen=True)
class StatePreview:
    """The part of a state's header that a run needs in order to open its inputs."""

    columns: list[str] | None
    metadata: SourceMetadata
    recorded_options: RecordedOptions

    @classmethod
    def from_header(cls, header: Mapping[str, Any]) -> Self:
        """Read the preview from a state's header, which is empty if there is no state yet."""
        notes = header.get("notes", {})
        return cls(
            header.get("columns"),
            SourceMetadata.from_json(notes.get("source", {})),
            RecordedOptions.from_json(notes.get("reading", {})),
        )
