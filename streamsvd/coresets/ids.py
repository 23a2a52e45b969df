"""A run-length record of the row ids that a stream has seen, so that no row is counted twice."""

from dataclasses import dataclass, field

import numpy as np

from streamsvd.runtime.errors import InputError

# Scattered ids would make the record grow with the stream, so it is limited to this many runs: the
# lowest ones, and the highest. Past the limit it can miss a repeat, but never reports a false one.
MAX_ID_RUNS = 1 << 14


def repeated_id_error(row_id: int) -> InputError:
    return InputError(
        f"Row id {row_id} would be counted twice. If the rows differ, give each its own id with "
        "update(rows, ids=...); default ids count from 0 in every stream."
    )


@dataclass(frozen=True)
class IdRuns:
    """A set of ids, stored as sorted, disjoint runs of consecutive integers.

    `runs` has shape (number of runs, 2), and each of its rows is an interval [start, stop).
    """

    runs: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int64))

    @classmethod
    def from_ids(cls, ids: np.ndarray) -> "IdRuns":
        """Encode a non-empty array of ids, in any order. Raise `InputError` if one is repeated."""
        steps = np.diff(ids)
        if len(steps) and steps.min() <= 0:
            ids = np.sort(ids)
            steps = np.diff(ids)
            if steps.min() == 0:
                raise repeated_id_error(ids[steps.argmin()])
        run_ends = np.flatnonzero(steps > 1)
        starts = ids[np.append(0, run_ends + 1)]
        stops = ids[np.append(run_ends, -1)] + 1
        return cls(np.column_stack([starts, stops]))

    @property
    def next_id(self) -> int:
        """The id after the highest one in the set, or 0 if the set is empty."""
        return int(self.runs[-1, 1]) if len(self.runs) else 0

    def extended(self, count: int) -> "IdRuns":
        """Return the set with `count` consecutive ids added, starting at `next_id`."""
        runs = self.runs.copy() if len(self.runs) else np.zeros((1, 2), np.int64)
        runs[-1, 1] += count
        return IdRuns(runs)

    def union(self, other: "IdRuns") -> "IdRuns":
        """Return the union, cut to `MAX_ID_RUNS` runs. Raise `InputError` if the sets overlap."""
        runs = np.concatenate([self.runs, other.runs])
        if len(runs) < 2:
            return IdRuns(runs)
        runs = runs[np.argsort(runs[:, 0], kind="stable")]
        gaps = runs[1:, 0] - runs[:-1, 1]
        if gaps.min() < 0:
            raise repeated_id_error(runs[1 + np.argmax(gaps < 0), 0])
        # Join the runs that touch.
        is_separate = gaps > 0
        starts = runs[np.append(True, is_separate), 0]
        stops = runs[np.append(is_separate, True), 1]
        runs = np.column_stack([starts, stops])
        return IdRuns(np.delete(runs, slice(MAX_ID_RUNS - 1, -1), axis=0))
