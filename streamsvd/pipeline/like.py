"""What `--like` takes from a model, a corpus or a state, so that none of it is counted again."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamsvd.decomposition.model import Model
from streamsvd.decomposition.weighting import Frequencies, Weighting
from streamsvd.matrices import is_corpus, open_source
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.schema import Schema
from streamsvd.pipeline.passes import Reader, RowRange
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.archive import format_name


class Like(NamedTuple):
    schema: Schema
    weighting: Weighting
    scale: np.ndarray | None = None

    @classmethod
    def of_model(cls, model: Model) -> "Like":
        metadata = SourceMetadata.from_json(model.notes)
        sparse = bool(model.notes.get("sparse")) or model.weighting.scheme != "counts"
        schema = Schema(model.vectors.shape[1], sparse, model.columns, metadata)
        return cls(schema, model.weighting, model.scale)

    @classmethod
    def of_state(cls, header: Mapping[str, Any]) -> "Like | None":
        """A state of words is its own dictionary. It has its weighting too."""
        metadata = SourceMetadata.from_json(header.get("notes", {}).get("source", {}))
        if not metadata.has_words or not header.get("columns"):
            return None
        return cls(Schema(len(header["columns"]), True, header["columns"], metadata), Weighting())

    @classmethod
    def load(cls, path: Path, scheme: str | None) -> "Like":
        """A corpus has no weighting of its own, so it gives the idf if `scheme` asks for that."""
        if path.is_dir() and is_corpus(path):
            corpus = open_source(path)
            weighting = Weighting(scheme or "counts")
            if scheme == "tfidf":
                weighting = Reader([RowRange(corpus)])(partial(Frequencies, corpus.width)).tfidf()
            return cls(Schema.of([corpus]), weighting)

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
    def has_words(self) -> bool:
        return bool(self.schema.sparse and self.schema.names)
