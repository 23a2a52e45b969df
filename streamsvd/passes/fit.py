"""A stream, and the record of where its rows came from. This is what `--state` holds."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.coresets.algorithm_2 import StreamingCoreset, theorem_samplers
from streamsvd.coresets.keyed import STATE_FORMAT, KeyedStream
from streamsvd.coresets.weights import calibration
from streamsvd.errors import InputError, SettingError
from streamsvd.files.archive import format_name
from streamsvd.matrices.source import Source
from streamsvd.passes.ledger import Ledger, Segment
from streamsvd.passes.weighting import Weighting

log = logging.getLogger(__name__)

DEFAULT_SPARSE_RANK = 10
SLOW_CALIBRATION = 3000


@dataclass(frozen=True)
class FitSettings:
    """None stands for the default, or for what a state already has."""

    k: int | None = None
    size: int | None = None
    eps: float | None = None
    delta: float | None = None
    samplers: int | None = None
    affine: bool | None = None
    method: str = "calibrated"
    seed: int | None = None
    weighting: str | None = None

    def check(self, sparse: bool, width: int, affine: bool = False) -> None:
        """Refuse, before any row is read, what does not suit this kind of input."""
        if not width:
            raise InputError("The input has no columns. Give a matrix with some values.")
        unsuited = ("eps", "delta", "samplers", "affine") if sparse else ("weighting",)
        if given := [
            name for name in unsuited if getattr(self, name) not in (None, False, "counts")
        ]:
            raise SettingError(
                f"--{given[0]} does not apply to {'sparse' if sparse else 'dense'} input. Drop it."
            )
        if self.samplers and (self.eps or self.delta):
            raise SettingError("--samplers replaces --eps and --delta. Give one or the other.")
        if self.k and self.k > width:
            raise InputError(f"k is {self.k}, and the input has only {width} columns. Lower --k.")
        if not sparse and self.method == "singleton" and self.size:
            raise SettingError(
                "--size needs the calibrated method; --samplers sets a singleton's size."
            )
        if self.k and self.size and self.size < self.k:
            raise SettingError(
                f"--size is {self.size}, and rank {self.k} needs at least {self.k} rows. Raise it."
            )
        if not sparse and self.method == "calibrated":
            most = calibration.require_room(width + bool(self.affine or affine), self.size)
            if most > SLOW_CALIBRATION:
                log.info("Calibrating up to %d rows can take long. --size caps them.", most)

    def theorem_samplers(self, width: int) -> int:
        return theorem_samplers(width, self.eps or 0.5, self.delta or 0.1)

    def new_stream(self, sparse: bool, d: int) -> KeyedStream:
        if sparse:
            from streamsvd.coresets.sparse_stream import SparseCoreset

            return SparseCoreset(
                d, self.k or min(DEFAULT_SPARSE_RANK, d, self.size or d), self.size, self.seed or 0
            )
        width = d + bool(self.affine)
        by_theorem = self.method == "singleton" or self.eps or self.delta
        samplers = (
            self.theorem_samplers(width) if by_theorem else calibration.pool_size(width, self.size)
        )
        return StreamingCoreset(
            d, samplers=self.samplers or samplers, seed=self.seed or 0, affine=bool(self.affine)
        )


@dataclass
class Fit:
    stream: Any  # a StreamingCoreset or a SparseCoreset
    ledger: Ledger = field(default_factory=Ledger)
    weighting: Weighting = field(default_factory=Weighting)
    column_names: list[str] | None = None
    labels: dict[int, tuple[int, str]] = field(default_factory=dict)  # page id and title, by id

    @property
    def sparse(self) -> bool:
        return bool(self.stream.kind == "sparse")

    @classmethod
    def start(
        cls, settings: FitSettings, sources: Sequence[Source], state: Path | None = None
    ) -> "Fit":
        """A new fit for these inputs, or the one in `state` if that file exists."""
        first = sources[0]
        settings.check(first.sparse, first.width)
        resumed = state is not None and state.exists()
        fit = (
            cls.load(state)
            if state and resumed
            else cls(settings.new_stream(first.sparse, first.width))
        )
        for source in sources:
            fit._accept(source.name, source.sparse, source.width, source.column_names)
        if resumed:
            fit._refuse_other_settings(settings, str(state))
        else:
            fit.weighting = Weighting.learn(settings.weighting or "counts", sources)
        return fit

    def merge(self, other: "Fit", name: str) -> None:
        self._accept(name, other.sparse, other.stream.d, other.column_names)
        if not self.weighting.same_as(other.weighting):
            raise InputError(
                f"{name} has another weighting than the states before it. Use the same "
                "--weighting; for tfidf, give all the inputs to one `streamsvd coreset`."
            )
        try:
            self.ledger.refuse_repeats(other.ledger)
            self.stream.merge(other.stream)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        self.ledger.segments += other.ledger.segments
        self.labels |= other.labels

    def label(self, source: Source, segment: Segment) -> None:
        """Look up the titles of the stored rows, while their input is at hand."""
        stored = self.stream.stored_ids.tolist()
        self.labels = {row: self.labels[row] for row in stored if row in self.labels}
        new = [
            row
            for row in stored
            if 0 <= row - segment.base < segment.stop_row and row not in self.labels
        ]
        if found := source.labels(np.array(new, np.int64) - segment.base):
            self.labels |= zip(new, found, strict=True)

    def save(self, path: Path) -> None:
        idf = self.weighting.idf
        notes = {
            "inputs": [asdict(segment) for segment in self.ledger.segments],
            "weighting": self.weighting.scheme,
            "idf": None if idf is None else idf.tolist(),
            "columns": self.column_names,
            "labels": [[row, *label] for row, label in self.labels.items()],
        }
        self.stream.save(path, notes)

    @classmethod
    def load(cls, path: Path) -> "Fit":
        """Read a state. One that the Python API saved counts as one input, with its own ids."""
        if format_name(path) == "streamsvd-coreset":
            raise InputError(
                f"{path} is a finished coreset, and cannot go on or merge. Add --state FILE to "
                "`streamsvd coreset`, and give that file."
            )
        with STATE_FORMAT.read(path) as (header, _):
            notes, kind = header["notes"], header["kind"]
            segments = [Segment(**segment) for segment in notes.get("inputs", [])]
            idf = np.array(notes["idf"]) if notes.get("idf") else None
            labels = {row: (page_id, title) for row, page_id, title in notes.get("labels", [])}
        if kind == "sparse":
            from streamsvd.coresets.sparse_stream import SparseCoreset

            stream: KeyedStream = SparseCoreset.load(path)
        else:
            stream = StreamingCoreset.load(path)
        if not segments and stream.rows_seen:
            segments = [
                Segment("row ids", False, f"saved as {path}.", base=0, rows=stream.rows_seen)
            ]
        weighting = Weighting(notes.get("weighting", "counts"), idf)
        return cls(stream, Ledger(segments), weighting, notes.get("columns"), labels)

    def _accept(self, name: str, sparse: bool, width: int, column_names: list[str] | None) -> None:
        if (sparse, width) != (self.sparse, self.stream.d):
            kinds = {True: "sparse", False: "dense"}
            raise InputError(
                f"{name} has {width:,} {kinds[sparse]} columns, and the rows before it have "
                f"{self.stream.d:,} {kinds[self.sparse]} ones. Give inputs with the same columns."
            )
        ours = self.column_names = self.column_names or column_names
        if ours and column_names and ours != column_names:
            place = next(place for place, mine in enumerate(ours) if mine != column_names[place])
            raise InputError(
                f"{name} calls column {place + 1} {column_names[place]!r}, and the rows before it "
                f"have {ours[place]!r} there. Put the same columns in the same order: use "
                "--columns for tables, or one --dictionary for corpora."
            )

    def _refuse_other_settings(self, settings: FitSettings, state: str) -> None:
        held, asked = {**self.stream.settings, "weighting": self.weighting.scheme}, asdict(settings)
        if settings.eps or settings.delta:
            asked["samplers"] = settings.theorem_samplers(self.stream.d + self.stream.affine)
        for name, value in held.items():
            if asked.get(name) not in (None, value):
                raise InputError(
                    f"{state} was made with {name}={value}, and this command asks for "
                    f"{asked[name]}. Keep the state's setting, or start another state file."
                )
