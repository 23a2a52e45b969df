"""Which row ids a stream has seen, so that no row is counted twice."""

from dataclasses import dataclass, field

import numpy as np

from streamsvd.runtime.errors import InputError

# Scattered ids would make the record grow with the stream. Past this many runs it keeps the
# lowest: it can then miss a repeat, but never reports a false one.
MOST_RUNS = 1 << 14


def repeated_id(row_id: int) -> InputError:
    return InputError(
        f"Row id {row_id} would be counted twice. If the rows differ, give each its own id with "
        "update(rows, ids=...); default ids count from 0 in every stream."
    )


@dataclass(frozen=True)
class IdRuns:
    """A set of ids, as sorted runs [start, stop). The highest run is always on record."""

    runs: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int64))

    @classmethod
    def of(cls, ids: np.ndarray) -> "IdRuns":
        steps = np.diff(ids)
        if len(steps) and steps.min() <= 0:
            ids = np.sort(ids)
            steps = np.diff(ids)
            if steps.min() == 0:
                raise repeated_id(ids[steps.argmin()])
        breaks = np.flatnonzero(steps > 1)
        return cls(np.column_stack([ids[np.append(0, breaks + 1)], ids[np.append(breaks, -1)] + 1]))

    @property
    def next_id(self) -> int:
        return int(self.runs[-1, 1]) if len(self.runs) else 0

    def extended(self, count: int) -> "IdRuns":
        """With the `count` ids that follow the highest."""
        runs = self.runs.copy() if len(self.runs) else np.zeros((1, 2), np.int64)
        runs[-1, 1] += count
        return IdRuns(runs)

    def united(self, other: "IdRuns") -> "IdRuns":
        runs = np.concatenate([self.runs, other.runs])
        if len(runs) < 2:
            return IdRuns(runs)
        runs = runs[np.argsort(runs[:, 0], kind="stable")]
        gaps = runs[1:, 0] - runs[:-1, 1]
        if gaps.min() < 0:
            raise repeated_id(runs[1 + np.argmax(gaps < 0), 0])
        apart = gaps > 0
        runs = np.column_stack([runs[np.append(True, apart), 0], runs[np.append(apart, True), 1]])
        return IdRuns(np.delete(runs, slice(MOST_RUNS - 1, -1), axis=0))
