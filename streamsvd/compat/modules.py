"""Modules under the names that earlier releases gave them, for old imports and pickles."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

MOVED = {
    "coresets.batch": "decomposition.batch",
    "coresets.calibration": "coresets.weights.calibration",
    "coresets.dense": "linalg.small",
    "coresets.frequent_directions": "baselines.frequent_directions",
    "coresets.gram": "linalg.gram",
    "coresets.householder": "linalg.householder",
    "coresets.matching": "coresets.weights.matching",
    "coresets.metrics": "experiment.metrics",
    "coresets.moments": "coresets.algorithm_1",
    "coresets.offline": "baselines.offline",
    "coresets.reducers": "baselines.reducers",
    "coresets.sparse": "coresets.sparse_stream",
    "coresets.streaming": "coresets.algorithm_2",
    "coresets.tree": "baselines.tree",
    "coresets.weighted": "baselines.weighted",
    "decomposition.aimed": "coresets.aimed",
    "decomposition.exact": "decomposition.gram",
    "decomposition.forgetting": "decomposition.row_options",
    "decomposition.products": "linalg.products",
    "decomposition.scaling": "decomposition.moments",
    "decomposition.scores": "decomposition.preprocessing",
    "decomposition.stream": "decomposition.streaming_svd",
    "decomposition.totals": "decomposition.moments",
    "experiment.figures": "figures.experiments",
    "experiment.judge": "experiment.ground_truth",
    "experiment.model_figure": "figures.model",
    "experiment.style": "figures.style",
    "experiment.summary_figures": "figures.summaries",
    "matrices.arrow": "matrices.common.arrow",
    "matrices.cells": "matrices.table.cells",
    "matrices.columns": "matrices.common.columns",
    "matrices.entries": "matrices.matrix_market",
    "matrices.foreign": "matrices.unsupported",
    "matrices.header": "matrices.table.layout",
    "matrices.layout": "matrices.table.layout",
    "matrices.lines": "matrices.common.lines",
    "matrices.records": "matrices.table.records",
    "matrices.source": "matrices.common.source",
    "matrices.sparse": "matrices.common.sparse",
    "matrices.spool": "matrices.common.spool",
    "matrices.together": "matrices.common.schema",
    "matrices.totals": "matrices.table.total_rows",
    "moved": "compat.modules",
    "passes.answer": "tasks.coreset_result",
    "passes.coreset": "tasks.coreset",
    "passes.coreset_files": "tasks.coreset_files",
    "passes.fingerprints": "states.fingerprints",
    "passes.inputs": "states.inputs",
    "passes.job": "tasks.job",
    "passes.placing": "states.counting_once",
    "passes.reader": "passes.loop",
    "passes.replays": "states.pipes",
    "passes.score_files": "tasks.score_files",
    "passes.scores": "tasks.transform",
    "passes.state": "states.state",
    "passes.svd": "tasks.svd",
    "wiki.bzip2": "files.bzip2",
    "wiki.bzip2_block": "files.bzip2_block",
    "wiki.counting": "text.counting",
    "wiki.words": "text.words",
    "wiki.wordtable": "text.wordtable",
}


# Under a module's old name: the old names of its members, and their new ones.
RENAMED = {
    "decomposition.exact": {"Exact": "GramAccumulator"},
    "decomposition.stream": {"_Waiting": "streamsvd.compat.pickles:WaitingRows"},
    "decomposition.totals": {"Totals": "RunningMoments"},
    "experiment.judge": {"Judge": "GroundTruth"},
    "matrices.together": {"Shape": "Schema"},
    "matrices.totals": {"TotalsWatch": "TotalRowDetector"},
    "passes.answer": {"Answer": "CoresetResult"},
    "passes.coreset": {"answer_of": "result_of"},
    "passes.coreset_files": {"write_answer": "write_coreset"},
    "passes.placing": {"place_files": "uncounted_in_files"},
    "passes.reader": {"Stretch": "RowRange"},
    "passes.replays": {"Replay": "UncountedInPipe"},
    "passes.svd": {
        "solved": "solve_to_model",
        "described": "with_schema",
        "named": "with_data_name",
    },
}

# Classes that old pickles name in modules that have not moved, and what stands in for each.
REMOVED = {
    "streamsvd.sklearn._Solution": "streamsvd.compat.pickles:SolvedCoreset",
    "streamsvd.sklearn._Solver": "streamsvd.compat.pickles:OldSolver",
    "streamsvd.sklearn.coreset_pca._Solver": "streamsvd.compat.pickles:OldSolver",
    "streamsvd.sklearn.coreset_pca._WideSolver": "streamsvd.compat.pickles:OldSolver",
    "streamsvd.sklearn.streaming_pca._Solver": "streamsvd.compat.pickles:OldSolver",
}


def old_members_of(module: str) -> Callable[[str], object]:
    """Return a module's `__getattr__`, which answers for its entries in `REMOVED`."""

    def find(name: str) -> object:
        if f"{module}.{name}" not in REMOVED:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return resolve_name(REMOVED[f"{module}.{name}"])

    return find


class OldNames(MetaPathFinder, Loader):
    """Answers an import of an old name with the very module that has the new one."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, *parts = name.split(".")
        new = MOVED.get(".".join(parts[:2]))
        if package != "streamsvd" or new is None:
            return None
        return ModuleSpec(name, self, loader_state=".".join([package, new, *parts[2:]]))

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        target = sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
        for old, new in RENAMED.get(module.__name__.partition(".")[2], {}).items():
            setattr(target, old, resolve_name(new) if ":" in new else getattr(target, new))
