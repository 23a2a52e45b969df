"""The methods that an experiment can run. A new reducer takes one line of `METHODS`."""

import inspect
import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from streamsvd.coresets.algorithm_2 import StreamingCoreset
from streamsvd.experiment.baselines.frequent_directions import FrequentDirections
from streamsvd.experiment.baselines.offline import OfflineLeverage, Rereader
from streamsvd.experiment.baselines.reducers import (
    cnw,
    cohen_peng,
    feldman_langberg,
    feldman_schmidt_sohler,
    feldman_volkov_rus,
    random_signs,
    sensitivity,
    uniform,
)
from streamsvd.experiment.baselines.tree import Log, MergeReduceTree
from streamsvd.experiment.baselines.weighted import Reducer, WeightedRows
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.formatting import suggestion

SAMPLERS_FOR_EACH_LEAF_ROW = 8


class Setup(NamedTuple):
    d: int
    m: int
    k: int
    seed: int
    reread: Rereader
    equal_size: bool = False


class Summariser(Protocol):
    """One run of a method."""

    @property
    def rows_stored(self) -> int: ...

    def update(self, rows: np.ndarray) -> Log | None: ...

    def result(self) -> WeightedRows: ...


@dataclass(frozen=True)
class Method:
    label: str
    start: Callable[[Setup], Summariser]
    randomised: bool = True
    revision: str = ""  # changes with a plug-in's code, so that its finished runs are not reused
    slow: bool = False  # so slow that logging its nodes is lost in its time, and needs no twin


class _NewStreaming:
    """Algorithm 2. Calibrated, it returns no more rows than the singleton coreset, or than m.

    A sampler is a singleton with a chance that tends to 1/e, so e·m samplers return m rows.
    """

    def __init__(self, setup: Setup, calibrated: bool = False) -> None:
        samplers = round((math.e if setup.equal_size else SAMPLERS_FOR_EACH_LEAF_ROW) * setup.m)
        self._stream = StreamingCoreset(setup.d, samplers=samplers, seed=setup.seed)
        self._calibrated, self._size = calibrated, setup.m if setup.equal_size else None

    @property
    def rows_stored(self) -> int:
        return self._stream.rows_stored

    def update(self, rows: np.ndarray) -> None:
        self._stream.update(rows)

    def result(self) -> WeightedRows:
        size = self._calibrated and (self._size or len(self._stream.coreset("singleton")))
        coreset = self._stream.coreset("calibrated", size) if size else self._stream.coreset()
        return WeightedRows(coreset.rows, coreset.weights, coreset.ids)


def _tree(reducer: Reducer) -> Callable[[Setup], Summariser]:
    return lambda setup: MergeReduceTree(
        setup.d, setup.m, setup.k, reducer, setup.seed, setup.equal_size
    )


def _offline(setup: Setup) -> Summariser:
    return OfflineLeverage(setup.d, setup.m, setup.reread, np.random.default_rng(setup.seed))


def _frequent_directions(setup: Setup) -> Summariser:
    return FrequentDirections(setup.d, setup.m)


METHODS = {
    "new-streaming": Method("New Streaming", _NewStreaming),
    "cnw": Method("CNW", _tree(cnw.reduce), randomised=False, slow=True),
    "sensitivity": Method("Sensitivity Sampling", _tree(sensitivity.reduce)),
    "uniform": Method("Uniform Sampling", _tree(uniform.reduce)),
    "calibrated": Method(
        "Calibrated (added by streamsvd)", lambda setup: _NewStreaming(setup, True)
    ),
    "feldman-volkov-rus": Method("Feldman-Volkov-Rus", _tree(feldman_volkov_rus.reduce), False),
    "cohen-peng": Method("Cohen-Peng, tree", _tree(cohen_peng.reduce)),
    "cohen-peng-offline": Method("Cohen-Peng, offline", _offline),
    "feldman-langberg": Method("Feldman-Langberg", _tree(feldman_langberg.reduce)),
    "feldman-schmidt-sohler": Method(
        "Feldman-Schmidt-Sohler", _tree(feldman_schmidt_sohler.reduce), False
    ),
    "cohen-elder-musco-musco-persu": Method(
        "Cohen-Elder-Musco-Musco-Persu", _tree(random_signs.reduce)
    ),
    "frequent-directions": Method("Frequent Directions", _frequent_directions, randomised=False),
}


def resolve(names: Iterable[str]) -> dict[str, Method]:
    """The methods for built-in names, for "all", and for plug-ins named as module:function."""
    methods: dict[str, Method] = {}
    for name in names:
        if name == "all":
            methods |= METHODS
        elif name in METHODS or ":" in name:
            methods[name] = METHODS.get(name) or _plug_in(name)
        else:
            raise SettingError(
                f"There is no method {name!r}. {suggestion(name, [*METHODS, 'all'])} "
                "Name a reducer of your own as module:function."
            )
    return methods


def _plug_in(name: str) -> Method:
    module_name, _, function = name.partition(":")
    try:
        module = import_module(module_name)
        reducer = getattr(module, function)
        inspect.signature(reducer).bind("node", "m", "k", "rng")
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise SettingError(
            f"The reducer {name} cannot be loaded ({error}). Put its module in the current folder "
            "or on PYTHONPATH, with a function of (node, m, k, rng)."
        ) from error
    code = Path(module.__file__).read_bytes() if module.__file__ else b""
    randomised = not getattr(reducer, "deterministic", False)
    return Method(
        getattr(reducer, "label", name), _tree(reducer), randomised, f"{zlib.crc32(code):08x}"
    )
