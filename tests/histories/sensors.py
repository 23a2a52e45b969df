"""Rows as sensors send them, and what NumPy says of those rows once they are weighted."""

from typing import NamedTuple

import numpy as np

EPSILON = np.finfo(float).eps
SENTINELS = [-999.0, 65535.0, 2.0**32 - 1, 9.96921e36]
EVENTS = ["sentinel", "level shift", "gain", "freeze", "silence", "total", "recover", "recover all"]


class Sensors:
    """Correlated columns, each of which may fall into a fault and come out of it."""

    def __init__(self, d, seed, is_bursty):
        self.d, self.rng, self.is_bursty = d, np.random.default_rng(seed), is_bursty
        self.mixing = self.rng.normal(size=(4, d)) * [[1], [0.6], [0.4], [0.2]]
        self.levels = self.rng.choice([0, 0, 3, 300], d) * float(not is_bursty)
        self.gains, self.faults = np.ones(d), {}

    def change(self, event, column):
        column %= self.d
        if event == "level shift":
            self.levels[column] += self.rng.choice([-1, 1]) * 10.0 ** self.rng.integers(0, 10)
        elif event == "gain":
            self.gains[column] = 10.0 ** self.rng.integers(-6, 7)
        elif event == "recover":
            self.faults.pop(next(iter(self.faults), None), None)
        elif event == "recover all":
            self.faults.clear()
        else:
            stuck = {"sentinel": self.rng.choice(SENTINELS), "freeze": 7.3, "silence": 0.0}
            self.faults[column] = stuck.get(event)

    def read(self, n):
        rows = self._stories(n) if self.is_bursty else self._signals(n)
        rows = rows * self.gains + self.levels
        for column, value in self.faults.items():
            is_total = value is None  # Shares add up to 1, but for rounding.
            rows[:, column] = self.rng.dirichlet([2, 3, 4], n).sum(axis=1) if is_total else value
        return rows

    def _signals(self, n):
        return self.rng.normal(size=(n, 4)) @ self.mixing + 0.3 * self.rng.normal(size=(n, self.d))

    def _stories(self, n):
        """Counts. Most rows are on topics that pass with the batch, and a few on one that lasts."""
        topics = self.rng.choice(self.rng.integers(1, max(self.d // 3, 2), 40), n)
        topics[self.rng.random(n) < 0.015] = 0
        words = np.hstack([3 * topics[:, None] + self.rng.integers(0, 3, (n, 6)), self._noise(n)])
        rows = np.zeros((n, self.d))
        np.add.at(rows, (np.arange(n)[:, None], words % self.d), 1.0)
        return rows

    def _noise(self, n):
        return self.rng.integers(0, self.d, (n, 2))


class Truth(NamedTuple):
    weight: float
    mean: np.ndarray
    deviations: np.ndarray  # infinite for a constant column
    values: np.ndarray
    is_borderline: bool  # whether rounding may decide if some column is constant


def truth_of(rows, weights, half_life, center, scale):
    """By NumPy's SVD of the rows, each times the root of its weight and its decay."""
    ages = np.arange(len(rows))[::-1] / (half_life or np.inf)
    weights = weights * np.exp2(-ages)
    weight = weights.sum()
    anchor = rows[weights.argmax()]
    offset = weights @ (rows - anchor) / weight
    centred = (rows - anchor - offset) * np.sqrt(weights)[:, None]

    squares = np.square(centred).sum(axis=0)
    rounding = np.maximum(weight * np.square(64 * EPSILON * (anchor + offset)), 1e-280)
    freedom = max(weight - 1, min(weight, 1.0))
    deviations = np.where(squares > rounding, np.sqrt(squares / freedom), np.inf)
    is_near = (squares > rounding / 2) & (squares < 2 * rounding)
    is_underflowing = np.square(centred[ages > 900]).sum(axis=0) > 1e-9 * squares
    was_forgotten = (ages > 900).any() & (squares < 1e-200) & rows.any(axis=0)

    matrix = centred if center else rows * np.sqrt(weights)[:, None]
    if scale is not False:
        matrix = matrix / (deviations if scale is True else scale)
    if len(matrix) > 2 * matrix.shape[1]:
        matrix = np.linalg.qr(matrix[::-1], mode="r")
    values = np.append(np.linalg.svd(matrix, compute_uv=False), np.zeros(rows.shape[1]))
    is_borderline = bool((is_near | is_underflowing | was_forgotten).any())
    return Truth(weight, anchor + offset, deviations, values, is_borderline)
