"""The weighting and the scale of a job's rows: from `--like`, or from a pass before the others."""

from functools import partial

import numpy as np

from streamsvd.decomposition.core import fill_stream
from streamsvd.decomposition.second_moments import is_held_whole
from streamsvd.decomposition.streaming_svd import ColumnSpreads
from streamsvd.decomposition.weighting import Frequencies, Weighting
from streamsvd.pipeline.job import Job
from streamsvd.runtime.errors import SettingError


def weighting_for(job: Job, scheme: str | None) -> Weighting:
    """Return the weighting of `--like`, or else the scheme's. Tf-idf takes a pass of its own."""
    if job.like:
        return job.like.weighting
    if scheme not in (None, "counts") and not job.sources[0].sparse:
        raise SettingError("--weighting does not apply to dense input. Drop it.")
    if scheme != "tfidf":
        return Weighting(scheme or "counts")
    return job.reader(Weighting())(partial(Frequencies, job.sources[0].width)).tfidf()


def scale_for(job: Job, is_asked: bool | None) -> bool | np.ndarray:
    """Return the scale of `--like`, or else whether the rows are to find their own."""
    return bool(is_asked) if job.like is None or job.like.scale is None else job.like.scale


def one_pass_scale_for(
    job: Job, is_asked: bool | None, k: int, weighting: Weighting
) -> bool | np.ndarray:
    """Return the same for a stream. Files too wide to be scaled as they go get a pass for it."""
    scale, width = scale_for(job, is_asked), job.sources[0].width
    if scale is not True or is_held_whole(width, k) or job.is_piped:
        return scale
    return fill_stream(
        job.reader(weighting), partial(ColumnSpreads, width, job.half_life)
    ).deviations()
