"""What a model or a state must record about an input, to read later inputs in the same way."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self


@dataclass(frozen=True)
class SourceMetadata:
    """The rules by which an input's records became columns. A field that does not apply is None.

    Model and state files store the fields under these names.

    Attributes
    ----------
    word_rules : mapping
        The fields of the `WordRules` that tokenized the text. It is None unless the columns are
        words, and empty if they are words whose tokenization is not known.
    outside_share : float
        The fraction of the corpus's word occurrences that were out of vocabulary.
    ignored_words : list of str
        The stop words and those above `--max-df`, which are neither columns nor unknown words.
    first_index : int
        The index of the first column in an svmlight file: 0 or 1.
    """

    word_rules: Mapping[str, Any] | None = None
    outside_share: float | None = None
    ignored_words: list[str] | None = None
    first_index: int | None = None

    @property
    def has_words(self) -> bool:
        """Whether the columns are the word counts of text."""
        return self.word_rules is not None

    @property
    def is_svmlight(self) -> bool:
        """Whether the rows are from svmlight files, which do not state their number of columns."""
        return self.first_index is not None

    def overridden_by(self, other: Self) -> Self:
        """Return a copy that takes each field from `other`, unless it is None there."""
        return replace(self, **other.to_json())

    def to_json(self) -> dict[str, Any]:
        """Return the fields that are not None, as model and state files store them."""
        return {name: value for name, value in vars(self).items() if value is not None}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Read the fields from the JSON notes of a model or a state, ignoring other entries."""
        return cls(**{field.name: stored.get(field.name) for field in fields(cls)})
