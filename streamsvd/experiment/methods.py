"""The registry of the methods that an experiment can compare, and the loader of plug-in reducers.

To add a built-in method that runs in the merge-and-reduce tree:

1. Write `reduce(node, m, k, rng)` in a new file in `baselines/reducers/`. `Reducer` has the rules.
2. Add a line to the end of `METHODS`: `"my-name": Method("My Label", _in_tree(my_file.reduce))`.

For a method that needs no tree, write a class that follows `Summariser`, and register a function
that builds it from a `MethodSetup`, as `_start_frequent_directions` does. The figures give a new
method a spare colour, unless `figures/style.py` lists one for it.

A reducer outside the package needs no entry. `--methods module:function` loads it as a plug-in.
"""

import inspect
import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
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
from streamsvd.experiment.baselines.tree import MergeReduceTree, NodeLog
from streamsvd.experiment.baselines.weighted import Reducer, WeightedRows
from streamsvd.linalg.rows import to_dense
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.formatting import suggest_name

# The paper's Algorithm 2 has 8m samplers, and the experiment takes m to be the tree's leaf size.
SAMPLERS_PER_LEAF_ROW = 8


class MethodSetup(NamedTuple):
    """The parameters with which one run of a method starts."""

    d: int  # the number of columns
    m: int  # the size parameter: a tree's leaf size, or the rows in a sample or a sketch
    k: int  # the rank at which the error is measured
    seed: int  # the seed of all the run's random draws
    reread: Rereader  # reads the stream again, for a method that needs a second pass
    equal_size: bool = False  # whether the result must have at most about m rows


class Summariser(Protocol):
    """The state of one run of a method, which summarises a stream of dense rows.

    The experiment times `update` and `result`. It calls `result` at checkpoints along the stream,
    so more rows may follow a result.
    """

    @property
    def rows_stored(self) -> int:
        """The number of rows that the method needs to store, which is its cost in memory."""

    def update(self, rows: np.ndarray) -> NodeLog | None:
        """Add a float64 block of shape (n, d). Only a `MergeReduceTree` returns a log."""

    def result(self) -> WeightedRows:
        """Return the coreset or sketch of all the rows so far."""


@dataclass(frozen=True)
class Method:
    """An entry of `METHODS`: how to start a method, and how the experiment should treat it.

    Attributes
    ----------
    label : str
        The method's name in the legends of figures.
    start : callable
        Takes a `MethodSetup`, and returns a new, empty `Summariser`. It is not timed.
    randomised : bool
        Whether the result depends on the seed. If it does not, and the rows are not projected,
        every repeat would be the same, so the method runs only once.
    revision : str
        A part of the key under which finished trials are cached. For a plug-in it is a checksum
        of the source file, so that editing the file invalidates them. The key also has the
        package's version, so after editing a built-in method, run with `--fresh`.
    slow : bool
        Whether the method is a tree so slow that logging its nodes adds nothing measurable to its
        time. Its nodes are logged in the timed run, and other trees' in an untimed second run.
    """

    label: str
    start: Callable[[MethodSetup], Summariser]
    randomised: bool = True
    revision: str = ""
    slow: bool = False


class _NewStreaming:
    """The paper's Algorithm 2, which it calls New Streaming, as a `Summariser`.

    A *sampler* retains each row with a small probability, and is a *singleton* if it retains
    exactly one. The paper's coreset is the singletons' rows. A sampler is a singleton with a
    probability that tends to 1/e, so `equal_size` uses e·m samplers to return about m rows.

    With `calibrated`, the weights are instead fitted to the Gram matrix by non-negative least
    squares. That coreset has at most as many rows as the paper's, or m with `equal_size`.
    """

    def __init__(self, setup: MethodSetup, calibrated: bool = False) -> None:
        samplers_per_row = math.e if setup.equal_size else SAMPLERS_PER_LEAF_ROW
        samplers = round(samplers_per_row * setup.m)
        self._stream = StreamingCoreset(setup.d, samplers=samplers, seed=setup.seed)
        self._calibrated = calibrated
        self._fixed_size = setup.m if setup.equal_size else None

    @property
    def rows_stored(self) -> int:
        return self._stream.rows_stored

    def update(self, rows: np.ndarray) -> None:
        self._stream.update(rows)

    def result(self) -> WeightedRows:
        size = self._calibrated_size() if self._calibrated else 0
        if size > 0:
            coreset = self._stream.coreset("calibrated", size)
        else:
            coreset = self._stream.coreset("singleton")
        return WeightedRows(to_dense(coreset.rows), coreset.weights, coreset.ids)

    def _calibrated_size(self) -> int:
        """Return the limit on the calibrated coreset's rows, which may be 0."""
        if self._fixed_size is not None:
            return self._fixed_size
        return len(self._stream.coreset("singleton"))


def _in_tree(reducer: Reducer) -> Callable[[MethodSetup], Summariser]:
    """Return a `Method.start` function that runs `reducer` in a merge-and-reduce tree."""

    def start(setup: MethodSetup) -> Summariser:
        return MergeReduceTree(
            setup.d, setup.m, setup.k, reducer, setup.seed, reduces_result=setup.equal_size
        )

    return start


def _start_offline_leverage(setup: MethodSetup) -> Summariser:
    return OfflineLeverage(setup.d, setup.m, setup.reread, np.random.default_rng(setup.seed))


def _start_frequent_directions(setup: MethodSetup) -> Summariser:
    return FrequentDirections(setup.d, setup.m)


# The built-in methods, by the name that `--methods`, config files and result tables use.
# `--methods all` runs them in this order.
METHODS: dict[str, Method] = {
    "new-streaming": Method("New Streaming", _NewStreaming),
    "cnw": Method("CNW", _in_tree(cnw.reduce), randomised=False, slow=True),
    "sensitivity": Method("Sensitivity Sampling", _in_tree(sensitivity.reduce)),
    "uniform": Method("Uniform Sampling", _in_tree(uniform.reduce)),
    "calibrated": Method(
        "Calibrated (added by streamsvd)", partial(_NewStreaming, calibrated=True)
    ),
    "feldman-volkov-rus": Method(
        "Feldman-Volkov-Rus", _in_tree(feldman_volkov_rus.reduce), randomised=False
    ),
    "cohen-peng": Method("Cohen-Peng, tree", _in_tree(cohen_peng.reduce)),
    "cohen-peng-offline": Method("Cohen-Peng, offline", _start_offline_leverage),
    "feldman-langberg": Method("Feldman-Langberg", _in_tree(feldman_langberg.reduce)),
    "feldman-schmidt-sohler": Method(
        "Feldman-Schmidt-Sohler", _in_tree(feldman_schmidt_sohler.reduce), randomised=False
    ),
    "cohen-elder-musco-musco-persu": Method(
        "Cohen-Elder-Musco-Musco-Persu", _in_tree(random_signs.reduce)
    ),
    "frequent-directions": Method(
        "Frequent Directions", _start_frequent_directions, randomised=False
    ),
}


def resolve_methods(names: Iterable[str]) -> dict[str, Method]:
    """Look up methods by name. A name is a key of `METHODS`, "all", or "module:function"."""
    methods: dict[str, Method] = {}
    for name in names:
        if name == "all":
            methods |= METHODS
        elif name in METHODS:
            methods[name] = METHODS[name]
        elif ":" in name:
            methods[name] = _load_plug_in(name)
        else:
            raise SettingError(
                f"There is no method {name!r}. {suggest_name(name, [*METHODS, 'all'])} "
                "Name a reducer of your own as module:function."
            )
    return methods


def _load_plug_in(name: str) -> Method:
    """Import the reducer named "module:function", and return a method that runs it in a tree.

    The function's optional attributes `label` and `deterministic` describe the method.
    """
    module_name, _, function_name = name.partition(":")
    try:
        module = import_module(module_name)
        reducer = getattr(module, function_name)
        _require_reducer_signature(reducer)
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise SettingError(
            f"The reducer {name} cannot be loaded ({error}). Put its module in the current folder "
            "or on PYTHONPATH, with a function of (node, m, k, rng)."
        ) from error
    source_code = Path(module.__file__).read_bytes() if module.__file__ else b""
    return Method(
        label=getattr(reducer, "label", name),
        start=_in_tree(reducer),
        randomised=not getattr(reducer, "deterministic", False),
        revision=f"{zlib.crc32(source_code):08x}",
    )


def _require_reducer_signature(function: Callable[..., object]) -> None:
    """Raise TypeError unless `function` can be called with a reducer's four arguments."""
    inspect.signature(function).bind("node", "m", "k", "rng")
