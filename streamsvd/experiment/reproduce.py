"""Every stage in a chain, from a dump to the figures. A finished stage is passed over."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from streamsvd.experiment.config import Config
from streamsvd.experiment.runner import Run
from streamsvd.experiment.sparse_study import MOST_ROWS, OriginalColumns, SparseStudy
from streamsvd.experiment.tables import Results
from streamsvd.matrices import open_source
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.workers import Progress, open_workers
from streamsvd.text.corpus import synth
from streamsvd.text.corpus.build import Build, BuildSettings
from streamsvd.text.corpus.store import MANIFEST, WORK_FOLDER

log = logging.getLogger(__name__)

SYNTHETIC_ROWS = 20_000


def obtain_source(
    dumps: Sequence[Path], folder: Path, synthetic_rows: int | None, progress: Progress
) -> Source:
    """The corpus of the dump if one is given, else the one in `folder`, else a synthetic one."""
    if dumps:
        _build(dumps, folder, progress)
    elif synthetic_rows or not ((folder / MANIFEST).exists() or (folder / WORK_FOLDER).exists()):
        settings = synth.SynthSettings(synthetic_rows or SYNTHETIC_ROWS)
        folder = folder.with_name(f"synthetic-{settings.rows}")
        log.info("Using the synthetic corpus at %s. For real text, give a dump.", folder)
        if not synth.finished(folder, settings):
            with open_workers(None if settings.rows > synth.SHARD_ROWS else 1) as workers:
                synth.synthesise(folder, settings, workers, progress)
    return open_source(folder)


def _build(dumps: Sequence[Path], folder: Path, progress: Progress) -> None:
    build = Build(dumps, BuildSettings())
    if build.finished(folder):
        log.info("Using the corpus of this dump at %s.", folder)
        return
    with open_workers() as workers:
        build.run(folder, workers, progress)


def run_config(
    config: Config, source: Source, folder: Path, fresh: bool, progress: Progress
) -> Iterator[Results]:
    for settings in config.experiments():
        yield Run(source, settings, folder, fresh).execute(progress)
    shared: dict[str, Any] = {
        name: getattr(config, name) for name in ("repeats", "seed", "weightings")
    }
    shared["max_rows"] = config.max_rows or MOST_ROWS
    if config.sparse_ranks:
        study = SparseStudy(config.sparse_ranks, config.sparse_size_factors, **shared)
        yield study.run(source, folder, fresh, progress)
    if config.original_settings:
        original = OriginalColumns(config.original_settings, config.leaf_factor, **shared)
        yield original.run(source, folder, fresh, progress)
