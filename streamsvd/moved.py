"""Modules under the names that earlier releases gave them, for old imports and pickles."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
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
    "wiki.bzip2": "files.bzip2",
    "wiki.bzip2_block": "files.bzip2_block",
    "wiki.counting": "text.counting",
    "wiki.words": "text.words",
    "wiki.wordtable": "text.wordtable",
}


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
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
