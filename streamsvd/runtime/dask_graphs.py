"""Compute the chunks of a Dask array or frame: locally in row order, or on a cluster.

Dask is imported only when a function here is called.
"""

import operator
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING, TypeVar
from uuid import uuid4

import numpy as np

if TYPE_CHECKING:
    import distributed
    from dask.delayed import Delayed

Result = TypeVar("Result")
Key = Hashable

# A task of the reduction merges this many results, which it holds at the same time.
MERGE_FAN_IN = 4


def client_of(collection: object) -> "distributed.Client | None":
    """Return the client of the cluster that has a collection's data or would compute it, if any."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    from dask.base import get_scheduler

    if futures := distributed.futures_of(collection):
        return futures[0].client
    client = getattr(get_scheduler(collections=[collection]), "__self__", None)
    return client if isinstance(client, distributed.Client) else None


class ChunkGraph:
    """The optimised task graph of a collection.

    Attributes
    ----------
    bands : list of list of Delayed
        The chunks, row by row of their grid. A frame has one in each row.
    """

    def __init__(self, collection: object) -> None:
        from dask.base import get_scheduler

        assert hasattr(collection, "to_delayed")
        delayed = collection.to_delayed()
        grid = delayed if isinstance(delayed, np.ndarray) else [[part] for part in delayed]
        self.bands: list[list[Delayed]] = [list(band) for band in grid]
        self._get = get_scheduler(collections=[collection])

    def compute_in_order(self, bands_per_step: int) -> Iterator[list[Sequence[object]]]:
        """Yield the chunks of `bands_per_step` bands at a time, and compute them only then.

        A result that several steps need, such as the mean in `x - x.mean(axis=0)`, is computed
        once, and is held until the last of them.
        """
        from dask.core import get_dependencies, literal

        tasks = dict(self.bands[0][0].dask)  # All the chunks have the same graph.
        dependencies: dict[Key, set[Key]] = {
            key: set(get_dependencies(tasks, key)) for key in tasks
        }
        starts = range(0, len(self.bands), bands_per_step)
        keys = [[chunk.key for chunk in band] for band in self.bands]
        steps = [keys[start : start + bands_per_step] for start in starts]
        outputs = [[key for band in bands for key in band] for bands in steps]
        lifetimes = _lifetimes_of_shared_keys(dependencies, outputs)

        held: dict[Key, object] = {}

        def run_step(step: int) -> list[Sequence[object]]:
            needed = _reachable(dependencies, outputs[step], lambda key: key in held)
            graph = {key: (literal(held[key]),) if key in held else tasks[key] for key in needed}
            to_hold = [key for key in needed if step in lifetimes.get(key, ())]
            bands, values = self._get(graph, [steps[step], to_hold])
            held.update(zip(to_hold, values, strict=True))
            for key in [key for key in held if step not in lifetimes[key]]:
                del held[key]
            return list(bands)

        return map(run_step, range(len(steps)))

    def map(
        self,
        client: "distributed.Client",
        function: Callable[[Sequence[object]], Result],
        band_indices: Sequence[int],
    ) -> list[Result]:
        """Return `function` of the chunks of some bands, computed on the cluster."""
        task = _remote(function)
        return _compute(client, [task(self.bands[index]) for index in band_indices])

    def map_reduce(
        self,
        client: "distributed.Client",
        function: Callable[[Sequence[object], int], Result],
        merge: Callable[[Sequence[Result]], Result],
        arguments: Sequence[int],
    ) -> Result:
        """Return the merge of `function(chunks, argument)` over the bands, by a tree of tasks."""
        map_task, merge_task = _remote(function), _remote(merge)
        level = [map_task(*pair) for pair in zip(self.bands, arguments, strict=True)]
        while len(level) > 1:
            starts = range(0, len(level), MERGE_FAN_IN)
            level = [merge_task(level[start : start + MERGE_FAN_IN]) for start in starts]
        results: list[Result] = _compute(client, level)
        return results[0]


def _remote(function: object) -> Callable[..., "Delayed"]:
    """Return a function that makes a task of a call to `function`.

    `function` may hold large arrays. It is a node of the graph, so that its tasks share one copy.
    """
    import dask

    node = dask.delayed(function, name=f"streamsvd-function-{uuid4().hex}", traverse=False)
    return partial(dask.delayed(operator.call, name="streamsvd", pure=False), node)


def _compute(client: "distributed.Client", tasks: Sequence["Delayed"]) -> list[Result]:
    import dask

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return list(dask.compute(*tasks, scheduler=client))


def _reachable(
    dependencies: dict[Key, set[Key]], roots: Sequence[Key], is_known: Callable[[Key], bool]
) -> set[Key]:
    """Return the roots and all that they depend on, without looking behind the known keys."""
    found = set(roots)
    pending = list(found)
    while pending:
        if not is_known(key := pending.pop()):
            new_keys = dependencies[key] - found
            found |= new_keys
            pending += new_keys
    return found


def _lifetimes_of_shared_keys(
    dependencies: dict[Key, set[Key]], outputs: Sequence[Sequence[Key]]
) -> dict[Key, range]:
    """Return the keys that several steps use, each with the steps after which it must be held.

    The inputs of such a key are needed only by the step that computes it. They are not held for
    its sake, so a mean over the whole array does not keep the array in memory.
    """
    users: defaultdict[Key, set[int]] = defaultdict(set)
    for step, keys in enumerate(outputs):
        for key in keys:
            users[key].add(step)
    lifetimes = {}
    for key in reversed(list(TopologicalSorter(dependencies).static_order())):
        if len(steps := users.pop(key, set())) > 1:
            lifetimes[key] = range(min(steps), max(steps))
        else:
            for dependency in dependencies[key]:
                users[dependency] |= steps
    return lifetimes
