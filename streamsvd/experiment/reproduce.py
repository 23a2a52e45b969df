"""The stages of `streamsvd reproduce`: obtain a corpus, and run what a config lists on it.

Stages that have already finished are skipped, so an interrupted command can be run again.
"""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from streamsvd.experiment.config import ReproduceConfig
from streamsvd.experiment.runner import ExperimentRunner
from streamsvd.experiment.settings import (
    DEFAULT_STUDY_ROWS,
    OriginalColumnsSettings,
    SparseStudySettings,
)
from streamsvd.experiment.sparse_study import OriginalColumnsStudy, SparseStudy
from streamsvd.experiment.tables import Results
from streamsvd.matrices import open_source
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.files.locations import Location
from streamsvd.runtime.workers import Progress, open_workers
from streamsvd.text.corpus import synth
from streamsvd.text.corpus.build import BuildSettings, CorpusBuilder
from streamsvd.text.corpus.store import MANIFEST_FILE, WORK_FOLDER

log = logging.getLogger(__name__)

# The size of the synthetic corpus that is used when there is neither a dump nor a corpus.
DEFAULT_SYNTHETIC_ROWS = 20_000


def obtain_source(
    dumps: Sequence[Location], folder: Path, synthetic_rows: int | None, progress: Progress
) -> Source:
    """Open the corpus to run on, building it first if necessary.

    If there are `dumps`, their corpus is built in `folder`. Otherwise the corpus in `folder` is
    used. If there is none, or `synthetic_rows` is given, a synthetic corpus is made beside it.
    """
    if dumps:
        _build_corpus(dumps, folder, progress)
    elif synthetic_rows or not _has_corpus(folder):
        settings = synth.SynthSettings(synthetic_rows or DEFAULT_SYNTHETIC_ROWS)
        folder = folder.with_name(f"synthetic-{settings.rows}")
        log.info("Using the synthetic corpus at %s. For real text, give a dump.", folder)
        if not synth.load_if_up_to_date(folder, settings):
            with open_workers(None if settings.rows > synth.SHARD_ROWS else 1) as workers:
                synth.synthesise(folder, settings, workers, progress)
    return open_source(folder)


def _has_corpus(folder: Path) -> bool:
    """Return whether a folder has a corpus, either complete or partly built."""
    return (folder / MANIFEST_FILE).exists() or (folder / WORK_FOLDER).exists()


def _build_corpus(dumps: Sequence[Location], folder: Path, progress: Progress) -> None:
    """Build the corpus of the dumps with the default settings, unless `folder` already has it."""
    builder = CorpusBuilder(dumps, BuildSettings())
    if builder.load_if_up_to_date(folder):
        log.info("Using the corpus of this dump at %s.", folder)
        return
    with open_workers() as workers:
        builder.run(folder, workers, progress)


def run_config(
    config: ReproduceConfig, source: Source, folder: Path, fresh: bool, progress: Progress
) -> Iterator[Results]:
    """Run each experiment and study of a config, write its tables to `folder`, and yield them.

    With `fresh`, work that has already finished is measured again.
    """
    for settings in config.experiments():
        yield ExperimentRunner(source, settings, folder, fresh).execute(progress)
    study_rows = config.max_rows or DEFAULT_STUDY_ROWS
    if config.sparse_ranks:
        sparse_settings = SparseStudySettings(
            ranks=config.sparse_ranks,
            size_factors=config.sparse_size_factors,
            repeats=config.repeats,
            seed=config.seed,
            max_rows=study_rows,
            weightings=config.weightings,
        )
        yield SparseStudy(sparse_settings).run(source, folder, fresh, progress)
    if config.original_settings:
        original_settings = OriginalColumnsSettings(
            settings=config.original_settings,
            leaf_factor=config.leaf_factor,
            repeats=config.repeats,
            seed=config.seed,
            max_rows=study_rows,
            weightings=config.weightings,
        )
        yield OriginalColumnsStudy(original_settings).run(source, folder, fresh, progress)
