"""Find the weighting (log or tf-idf) and the column scale to apply to a run's rows.

Both come from `--like` if it has them. Otherwise computing them may take an extra pass.
"""

from functools import partial

import numpy as np

from streamsvd.decomposition.core import fill_stream
from streamsvd.decomposition.second_moments import uses_full_gram
from streamsvd.decomposition.streaming_svd import ColumnMoments
from streamsvd.decomposition.weighting import DocumentFrequencies, Weighting
from streamsvd.pipeline.run_context import RunContext
from streamsvd.runtime.errors import SettingError


def weighting_for(context: RunContext, scheme: str | None) -> Weighting:
    """Return the weighting of `--like`, or else that of `scheme`. Tf-idf takes one pass."""
    if context.like:
        return context.like.weighting
    first_source = context.sources[0]
    if scheme not in (None, "counts") and not first_source.sparse:
        raise SettingError("--weighting does not apply to dense input. Drop it.")
    if scheme != "tfidf":
        return Weighting(scheme or "counts")
    reader = context.new_reader(Weighting())
    return reader(partial(DocumentFrequencies, first_source.width)).tfidf()


def scale_for(context: RunContext, standardise: bool | None) -> bool | np.ndarray:
    """Return the column divisors of `--like`, or else whether to standardise the columns."""
    if context.like is not None and context.like.scale is not None:
        return context.like.scale
    return bool(standardise)


def stream_scale_for(
    context: RunContext, standardise: bool | None, k: int, weighting: Weighting
) -> bool | np.ndarray:
    """Return the `scale` argument for a rank-k stream of the run's rows.

    A stream that keeps the whole Gram matrix can standardise it afterwards, but a sketch needs the
    standard deviations in advance. For a sketch of files, an extra pass computes them here.
    """
    scale = scale_for(context, standardise)
    width = context.sources[0].width
    if scale is not True or uses_full_gram(width, k) or context.is_piped:
        return scale
    new_stream = partial(ColumnMoments, width, context.half_life)
    return fill_stream(context.new_reader(weighting), new_stream).deviations()
