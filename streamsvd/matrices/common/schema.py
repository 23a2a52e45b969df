"""Check that several inputs, or an input and a saved state, have the same columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.errors import InputError


class Schema(NamedTuple):
    """A description of the columns. Inputs can be combined only if their schemas agree.

    Attributes
    ----------
    width : int
        The number of data columns.
    sparse : bool
        Whether the rows are sparse.
    names : list of str or None
        The column names, if any of the inputs has them.
    metadata : SourceMetadata
        The rules by which text or svmlight records became columns.
    """

    width: int
    sparse: bool
    names: list[str] | None
    metadata: SourceMetadata

    @classmethod
    def from_sources(cls, sources: Sequence[Source], earlier: "Schema | None" = None) -> "Schema":
        """Return the schema that the sources share, or raise an `InputError` if they differ.

        `earlier` is the schema of any rows that came before, such as those in a state. Each source
        is first asked to `conform`, which may widen an svmlight source in place.
        """
        metadata = _combined_metadata(sources)
        if earlier:
            metadata = metadata.overridden_by(earlier.metadata)
        # Adopting a common first index may widen a source, so a second round evens out the widths.
        for _ in range(2):
            width = max(source.width for source in sources)
            if earlier:
                width = max(width, earlier.width)
            for source in sources:
                source.conform(width, metadata)
        if earlier and earlier.metadata.is_svmlight and sources[0].metadata.is_svmlight:
            earlier = earlier._replace(width=width)  # svmlight's rows have no fixed width.

        schema = earlier or cls(sources[0].width, sources[0].sparse, None, metadata)
        for source in sources:
            source_metadata = metadata.overridden_by(source.metadata)
            source_schema = cls(source.width, source.sparse, source.column_names, source_metadata)
            schema = schema.combined_with(source.name, source_schema)
        return schema

    def combined_with(self, name: str, other: "Schema") -> "Schema":
        """Return the schema after appending rows with the schema `other`, or raise if they differ.

        Column names and metadata that this schema lacks are taken from `other`. `name` is what
        messages call the input or the state that has the other rows.
        """
        both_have_vocabularies = all(schema.names and schema.sparse for schema in (self, other))
        if both_have_vocabularies and self.metadata.has_words and self.names != other.names:
            raise InputError(
                f"{name} has a different vocabulary from the rows before it. Add --like FIRST, "
                "where FIRST is the first corpus or its model. Or build this one again with "
                "--dictionary FIRST/vocabulary.txt."
            )
        both_are_svmlight = self.metadata.is_svmlight and other.metadata.is_svmlight
        if both_are_svmlight and self.metadata.first_index != other.metadata.first_index:
            raise InputError(
                f"{name} counts its svmlight indices from {other.metadata.first_index}, and the "
                "rows before it do not. Give all the files to one command."
            )
        if other.sparse != self.sparse or other.width != self.width:
            kinds = {True: "sparse", False: "dense"}
            raise InputError(
                f"{name} has {other.width:,} {kinds[other.sparse]} columns, and the rows before it "
                f"have {self.width:,} {kinds[self.sparse]} ones. Give inputs with the same columns."
            )
        if self.names and other.names and self.names != other.names:
            raise _name_mismatch_error(name, other.names, self.names)
        return self._replace(
            names=self.names or other.names, metadata=other.metadata.overridden_by(self.metadata)
        )


def _name_mismatch_error(file: str, names: list[str], expected: list[str]) -> InputError:
    """Return the error that reports the first column whose name is not the expected one."""
    first = next(index for index, name in enumerate(expected) if name != names[index])
    remedy = letter_case_remedy(expected[first], names)
    if remedy is None:
        if sorted(expected) == sorted(names):
            remedy = "List the columns in one order with --columns."
        elif names[first].startswith("#"):
            remedy = "They have different empty columns. Choose --columns that all have."
        else:
            remedy = "Give them one name in every input, or choose --columns that all have."
    return InputError(
        f"{file} calls column {first + 1} {names[first]!r}, and the rows before it "
        f"have {expected[first]!r} there. {remedy}"
    )


def _combined_metadata(sources: Sequence[Source]) -> SourceMetadata:
    """Return metadata that takes each field from the first source that has it.

    The exception is svmlight's `first_index`, which is 0 if it is 0 in any source.
    """
    metadata = SourceMetadata()
    for source in reversed(sources):
        metadata = metadata.overridden_by(source.metadata)
    first_indices = [source.metadata.first_index for source in sources]
    return replace(metadata, first_index=0) if 0 in first_indices else metadata


def letter_case_remedy(wanted: str, names: Sequence[str]) -> str | None:
    """Return advice for an error message if `names` has `wanted` only in another letter case."""
    matches = [name for name in names if name.casefold() == wanted.casefold()]
    if not matches or wanted in matches:
        return None
    return (
        f"The names differ only in letter case. Rename {matches[0]!r} to {wanted!r} in its header."
    )
