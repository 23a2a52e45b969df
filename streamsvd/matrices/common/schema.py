"""The columns that the inputs of one command must agree on."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from streamsvd.errors import InputError
from streamsvd.matrices.common.source import Source


class Schema(NamedTuple):
    """What rows must have in common to be taken together."""

    width: int
    sparse: bool
    names: list[str] | None
    notes: Mapping[str, Any]

    @classmethod
    def of(cls, sources: Sequence[Source], earlier: "Schema | None" = None) -> "Schema":
        """That of the sources, and of any rows that came before them."""
        notes = {key: value for source in reversed(sources) for key, value in source.notes.items()}
        if "first_index" in notes:
            notes["first_index"] = min(source.notes.get("first_index", 1) for source in sources)
        notes |= earlier.notes if earlier else {}
        for _ in range(2):  # The first round settles each source's own width.
            width = earlier.width if earlier else max(source.width for source in sources)
            for source in sources:
                source.conform(width, notes)
        schema = earlier or cls(sources[0].width, sources[0].sparse, None, notes)
        for source in sources:
            schema = schema.with_rows_of(
                source.name, cls(source.width, source.sparse, source.column_names, notes)
            )
        return schema

    def with_rows_of(self, name: str, other: "Schema") -> "Schema":
        if (other.sparse, other.width) != (self.sparse, self.width):
            kinds = {True: "sparse", False: "dense"}
            raise InputError(
                f"{name} has {other.width:,} {kinds[other.sparse]} columns, and the rows before it "
                f"have {self.width:,} {kinds[self.sparse]} ones. Give inputs with the same columns."
            )
        if self.names and other.names and self.names != other.names:
            place = next(
                place for place, mine in enumerate(self.names) if mine != other.names[place]
            )
            raise InputError(
                f"{name} calls column {place + 1} {other.names[place]!r}, and the rows before it "
                f"have {self.names[place]!r} there. Put the same columns in the same order: use "
                "--columns for tables, or one --dictionary for corpora."
            )
        return self._replace(names=self.names or other.names, notes={**other.notes, **self.notes})
