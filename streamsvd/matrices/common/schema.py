"""The columns that the inputs of one command must agree on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.errors import InputError


class Schema(NamedTuple):
    """What rows must have in common to be taken together."""

    width: int
    sparse: bool
    names: list[str] | None
    metadata: SourceMetadata

    @classmethod
    def of(cls, sources: Sequence[Source], earlier: "Schema | None" = None) -> "Schema":
        """That of the sources, and of any rows that came before them."""
        metadata = _combined_metadata(sources)
        if earlier:
            metadata = metadata.overridden_by(earlier.metadata)
        for _ in range(2):  # The first round settles each source's own width.
            width = max(source.width for source in sources)
            width = max(width, earlier.width) if earlier else width
            for source in sources:
                source.conform(width, metadata)
        if earlier and earlier.metadata.is_svmlight and sources[0].metadata.is_svmlight:
            earlier = earlier._replace(width=width)  # svmlight's rows have no fixed width.
        schema = earlier or cls(sources[0].width, sources[0].sparse, None, metadata)
        for source in sources:
            schema = schema.with_rows_of(
                source.name,
                cls(
                    source.width,
                    source.sparse,
                    source.column_names,
                    metadata.overridden_by(source.metadata),
                ),
            )
        return schema

    def with_rows_of(self, name: str, other: "Schema") -> "Schema":
        """`name` is the input or the state that has the other rows."""
        are_words = all(it.names and it.sparse for it in (self, other))
        if are_words and self.metadata.has_words and self.names != other.names:
            raise InputError(
                f"{name} has another vocabulary than the rows before it. Add --like FIRST, where "
                "FIRST is the first corpus or its model. Or build this one again with "
                "--dictionary FIRST/vocabulary.txt."
            )
        are_svmlight = self.metadata.is_svmlight and other.metadata.is_svmlight
        if are_svmlight and self.metadata.first_index != other.metadata.first_index:
            raise InputError(
                f"{name} counts its svmlight indices from {other.metadata.first_index}, and the "
                "rows before it do not. Give all the files to one command."
            )
        if (other.sparse, other.width) != (self.sparse, self.width):
            kinds = {True: "sparse", False: "dense"}
            raise InputError(
                f"{name} has {other.width:,} {kinds[other.sparse]} columns, and the rows before it "
                f"have {self.width:,} {kinds[self.sparse]} ones. Give inputs with the same columns."
            )
        if self.names and other.names and self.names != other.names:
            place = next(j for j, ours in enumerate(self.names) if ours != other.names[j])
            remedy = case_remedy(self.names[place], other.names) or (
                "List the columns in one order with --columns."
                if sorted(self.names) == sorted(other.names)
                else "Give them one name in every input, or choose --columns that all have."
            )
            raise InputError(
                f"{name} calls column {place + 1} {other.names[place]!r}, and the rows before it "
                f"have {self.names[place]!r} there. {remedy}"
            )
        return self._replace(
            names=self.names or other.names, metadata=other.metadata.overridden_by(self.metadata)
        )


def _combined_metadata(sources: Sequence[Source]) -> SourceMetadata:
    """Take each field from the first source that has it, but the lowest of the svmlight indices."""
    metadata = SourceMetadata()
    for source in reversed(sources):
        metadata = metadata.overridden_by(source.metadata)
    first_indices = [source.metadata.first_index for source in sources]
    return replace(metadata, first_index=0) if 0 in first_indices else metadata


def case_remedy(wanted: str, names: Sequence[str]) -> str | None:
    """If one of the names is the wanted one, but for the case of its letters."""
    alike = [name for name in names if name.casefold() == wanted.casefold()]
    if not alike or wanted in alike:
        return None
    return f"The names differ only in letter case. Rename {alike[0]!r} to {wanted!r} in its header."
