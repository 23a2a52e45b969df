"""The feature space that a run borrows from an earlier model, corpus or state (`--like`)."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamsvd.decomposition.model import Model
from streamsvd.decomposition.weighting import DocumentFrequencies, Weighting
from streamsvd.matrices import is_corpus, open_source
from streamsvd.matrices.common.schema import Schema
from streamsvd.pipeline.passes import MultiPassReader, RowRange
from streamsvd.pipeline.states.notes import StatePreview
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.archive import format_name


class FeatureSpace(NamedTuple):
    """Columns, a weighting and a scale that are reused instead of being computed from the rows."""

    schema: Schema  # the columns or the vocabulary, and the rules that tokenise text
    weighting: Weighting  # including any idf
    scale: np.ndarray | None = None  # the divisor of each column, if the model was scaled

    @classmethod
    def of_model(cls, model: Model) -> "FeatureSpace":
        """Return the columns, the weighting and the scale with which a model was fitted."""
        return cls(model._schema, model.weighting, model.scale)

    @classmethod
    def of_state(cls, state: StatePreview) -> "FeatureSpace | None":
        """Return a state's vocabulary, or None if its columns are not words.

        The weighting is left at plain counts, since the state applies its own.
        """
        if not state.metadata.has_words or not state.columns:
            return None
        return cls(Schema(len(state.columns), True, state.columns, state.metadata), Weighting())

    @classmethod
    def load(cls, path: Path, scheme: str | None) -> "FeatureSpace":
        """Read a model file, a coreset file or a corpus. `scheme` is the user's `--weighting`.

        A corpus has no weighting of its own, so it gets that scheme, and for tf-idf one pass over
        it computes the idf. For a model, raise if `scheme` differs from the model's.
        """
        if path.is_dir() and is_corpus(path):
            corpus = open_source(path)
            weighting = Weighting(scheme or "counts")
            if scheme == "tfidf":
                reader = MultiPassReader([RowRange(corpus)])
                weighting = reader(partial(DocumentFrequencies, corpus.width)).tfidf()
            return cls(Schema.from_sources([corpus]), weighting)

        if format_name(path) not in ("streamsvd-model", "streamsvd-coreset"):
            raise InputError(
                f"--like {path} is neither a model nor a corpus. Make one from a sample, with "
                "`streamsvd svd` or `streamsvd build-bow`."
            )
        like = cls.of_model(Model.load(path))
        if scheme not in (None, like.weighting.scheme):
            raise SettingError(
                f"{path} has the weighting {like.weighting.scheme}, which --like takes. Drop "
                "--weighting, or make the model again with it."
            )
        return like

    @property
    def has_vocabulary(self) -> bool:
        """Whether the columns are sparse and named, so that text can be counted into them."""
        return bool(self.schema.sparse and self.schema.names)
