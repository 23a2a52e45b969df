"""The contents of a corpus's `manifest.json`.

The `TypedDict` classes describe the JSON as it is stored. The dataclasses are the *provenance* that
a build passes to the writer: the corpus's name, and how it was made.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NotRequired, TypedDict

from streamsvd.text.words import WordRulesJson

if TYPE_CHECKING:  # Opening a corpus should not load the readers of documents.
    from streamsvd.text.documents import InputFileJson


class ShardEntry(TypedDict):
    """The manifest's entry for one shard."""

    file: str
    checksum: str
    rows: int
    nonzeros: int
    # Each of these is present, and true, if the shard's file has an array of that name.
    text_ids: NotRequired[bool]
    unknown_counts: NotRequired[bool]
    unknown_lengths: NotRequired[bool]
    # Numbers of word occurrences in the rows' text. Synthetic corpora and release 0.1 have none.
    words: NotRequired[int]  # all of them
    words_outside: NotRequired[int]  # those that are not in the vocabulary
    words_ignored: NotRequired[int]  # those that are left out on purpose; absent if 0


class Truncation(TypedDict):
    """Where a damaged dump file was cut off, in a build with `--allow-truncated`."""

    file: str
    byte: int  # how far the file was read
    cause: str
    articles: int  # the number of rows in the corpus up to that point


class BuildOptionsJson(TypedDict):
    """The options with which a corpus of real text was built."""

    vocab_size: int
    dictionary_crc32: int | None
    parser: str
    namespaces: list[int]
    max_articles: int | None
    # The two limits are stored as reprs, so that the count 1 and the fraction 1.0 compare unequal.
    min_df: NotRequired[str]
    max_df: NotRequired[str]
    stop_words_crc32: NotRequired[int]


class SynthOptionsJson(TypedDict):
    """The options with which a synthetic corpus was generated."""

    rows: int
    columns: int
    seed: int


class Manifest(TypedDict):
    """The whole of `manifest.json`."""

    format: str
    version: int
    name: str
    synthetic: bool
    options: BuildOptionsJson | SynthOptionsJson
    rows: int
    columns: int
    nonzeros: int
    vocabulary_crc32: int  # of the vocabulary's file
    shards: list[ShardEntry]
    # Only a corpus of real text has these. `BuildRecipe` and `TextProvenance` explain them.
    sources: NotRequired[list["InputFileJson"]]
    word_rules: NotRequired[WordRulesJson]
    text_field: NotRequired[str | None]
    truncated: NotRequired[list[Truncation]]
    ignored_words: NotRequired[list[str]]
    pages: NotRequired[dict[str, int]]
    distinct_words: NotRequired[int | None]
    bad_records: NotRequired[int]


@dataclass(frozen=True)
class BuildRecipe:
    """The input files and settings of a build. A corpus is up to date if these are unchanged."""

    sources: list["InputFileJson"]
    word_rules: WordRulesJson
    text_field: str | None  # None for the default
    options: BuildOptionsJson

    def matches(self, manifest: Manifest) -> bool:
        """Return whether the manifest records the same files and settings."""
        return all(manifest.get(key) == value for key, value in self.to_json().items())

    def to_json(self) -> dict[str, object]:
        return {
            "sources": self.sources,
            "word_rules": self.word_rules,
            "text_field": self.text_field,
            "options": self.options,
        }


@dataclass(frozen=True)
class TextProvenance:
    """How a corpus of real text was built, and what the build found."""

    name: str
    recipe: BuildRecipe
    truncated: list[Truncation] = field(default_factory=list)
    ignored_words: list[str] | None = None  # left out on purpose; None if no option does that
    pages: dict[str, int] = field(default_factory=dict)  # counts, by lower-case `PageStatus` name
    distinct_words: int | None = None  # in the whole text; None if the vocabulary was given
    bad_records: int = 0  # that `--skip-bad-rows` left out

    def to_json(self) -> dict[str, object]:
        """Return this part of the manifest, with the keys in their stored order."""
        content = {"name": self.name, "synthetic": False, **self.recipe.to_json()}
        content["truncated"] = self.truncated
        if self.ignored_words is not None:
            content["ignored_words"] = self.ignored_words
        if self.bad_records:
            content["bad_records"] = self.bad_records
        content["pages"] = self.pages
        content["distinct_words"] = self.distinct_words
        return content


@dataclass(frozen=True)
class SyntheticProvenance:
    """How a synthetic corpus was generated."""

    name: str
    options: SynthOptionsJson

    def to_json(self) -> dict[str, object]:
        """Return this part of the manifest, with the keys in their stored order."""
        return {"name": self.name, "synthetic": True, "options": self.options}
