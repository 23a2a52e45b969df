"""How far below the truth Ritz values may be.

A small residual shows that a Ritz value is near some eigenvalue, and not that none was missed above
it. So first comes a *ceiling*, above which Ψ hides no eigenvalue. The residuals bound the rest.

The ceiling rests on the random vectors of the start alone. It assumes nothing of a sketch's, so it
holds for rows in any order.
"""

import numpy as np

from streamsvd.decomposition.lanczos import Lanczos, Restart, RitzPairs
from streamsvd.linalg.svd import factorised

# The chance, over the random start, that an eigenvalue hides above the ceiling.
RISK = 1e-5
# Following more of a wide block's random vectors would cost more than it gains.
FOLLOWED_VECTORS = 32
# Growth beyond this rules an eigenvalue out by itself. Capping it keeps the numbers finite.
MOST_GROWTH = 1e6
# An eigenvector is hidden only if this share of its squared length is outside the sketch. One that
# lies mostly inside is in the basis from the first step.
OUTSIDE_SHARE = 0.5
# Where a ceiling is looked for: above the k-th Ritz value, in shares of the slack, and below it, in
# shares of the way to the end of the next block.
SHARES_ABOVE, SHARES_BELOW = np.array([0.9, 0.3, 0.03]), np.array([0, 0.1, 0.25, 0.5, 0.75, 1])
# The recurrence is followed for as many values at once as take this many numbers.
BATCH_NUMBERS = 1 << 22
CHERNOFF_RATES = 2.0 ** np.arange(-1, 6)


def shortfall_bounds(ceiling: float, ritz: RitzPairs, k: int) -> np.ndarray:
    """Return how much higher the top k values would be, were Ψ ceiling·I outside their vectors.

    For a value well above the ceiling this is Temple's bound, residual²/(θ − ceiling).
    """
    count = max(k, int(np.count_nonzero(ritz.values > ceiling)))
    couplings = ritz.couplings[:, :count]
    arrow = np.diag(np.append(ritz.values[:count], np.full(len(couplings), ceiling)))
    arrow[count:, :count] = couplings  # LAPACK reads the lower triangle.
    highest = np.maximum(factorised(np.linalg.eigvalsh, arrow)[::-1][:k], ceiling)
    return np.asarray(np.maximum(highest - ritz.values[:k], 0.0))


def ceiling_of(lanczos: Lanczos, ritz: RitzPairs, k: int, slack: float) -> float:
    """Return a value above which every eigenvalue has shown, but for `RISK`. The trace is 1.

    It is looked for closely up to `slack` above the k-th Ritz value, where a flat spectrum has it.
    """
    values = np.maximum(ritz.values[: k + lanczos.width], 0.0)
    last = values[k - 1]
    # Above that, an eigenvalue can be missed only in a cluster as wide as the random block. So it
    # is enough to test Ritz values at a stride of half that width.
    above = values[: k : max(1, (lanczos.width - lanczos.known) // 2)]
    below = last - (last - values[-1]) * SHARES_BELOW
    places = np.sort(np.concatenate([above, last + slack * SHARES_ABOVE, below]))[::-1]

    cleared = _count_cleared(lanczos, places)
    ceiling = float(places[cleared - 1] if cleared else max(1.0, places[0]))
    if ceiling <= last + slack or cleared == len(places):
        return ceiling

    # The tolerance cannot be met yet. This only makes the stated error tighter.
    gap = ceiling - places[cleared]
    between = places[cleared] + np.geomspace(gap / 2 + 1e-300, min(gap / 100, slack) + 1e-300, 12)
    cleared = _count_cleared(lanczos, between)
    return float(between[cleared - 1] if cleared else ceiling)


def _count_cleared(lanczos: Lanczos, values: np.ndarray) -> int:
    """Return how many of these falling values come before the first at which one may hide."""
    batch = max(1, BATCH_NUMBERS // (lanczos.width * lanczos.capacity))
    for first in range(0, len(values), batch):
        doubtful = _may_hide(lanczos, values[first : first + batch])
        if doubtful.any():
            return first + int(doubtful.argmax())
    return len(values)


def _may_hide(lanczos: Lanczos, values: np.ndarray) -> np.ndarray:
    """For each value, whether Ψ could have an eigenvector there that the basis has not shown.

    The start holds a random part g of any eigenvector, and the Lanczos recurrence, with the value
    in place of Ψ, says how much of it each later block holds. Those parts cannot add up to more
    than the vector's length of 1. Where the recurrence grows fast, that takes a g too small to
    come by chance. Van Dorsselaer, Hochstenbach and van der Vorst (2000) bound the top value so.
    The newest block does not count: it has not been multiplied, so no Ritz value shows what it has.

    The eigenvector's part along a sketch's vectors is not random. It is taken to be the worst: the
    one that cancels the most growth.
    """
    known, width = lanczos.known, lanczos.width
    followed = known + min(width - known, FOLLOWED_VECTORS)
    start = np.eye(followed, width)
    start[known:] *= np.sqrt((OUTSIDE_SHARE if known else 1.0) / lanczos.dimension)

    # For each value, and each vector of the start: what it puts in the basis, and in the block.
    room = min(lanczos.capacity, lanczos.steps * width) + width
    parts, size = np.zeros((len(values), followed, room)), 0
    parts[:, :, :width] = start
    chances, shifts = np.ones(len(values)), values[:, None, None]

    for event in lanczos.history[:-1]:
        in_block = parts[:, :, size : size + width]
        if isinstance(event, Restart):
            chances = np.minimum(chances, _chance_of_fitting(parts[:, known:, : size + width]))
            kept = np.concatenate([parts[:, :, :size] @ event.rotation, in_block], axis=2)
            size = event.rotation.shape[1]
            parts[:, :, : size + width] = kept
            continue

        size += width
        recent = parts[:, :, size - len(event.projections) : size]
        residual = shifts * in_block - recent @ event.projections
        in_block = parts[:, :, size : size + width]
        if known:
            # A tiny coupling is rounded up, so that it cannot swamp the others.
            left, lengths, right = event.factor_svd
            in_block[:] = (
                residual @ right.T / np.maximum(lengths, shifts / MOST_GROWTH + 1e-100) @ left.T
            )
            _cancel_known(parts[:, :, : size + width], known)
        else:
            in_block[:] = residual @ event.inverse_factor

        if np.abs(in_block).max() > MOST_GROWTH:
            has_grown = np.abs(in_block[:, known:]).max(axis=(1, 2)) > MOST_GROWTH
            chances[has_grown], parts[has_grown] = 0.0, 0.0
    chances = np.minimum(chances, _chance_of_fitting(parts[:, known:, : size + width]))
    return np.asarray(chances > RISK)


def _cancel_known(parts: np.ndarray, known: int) -> None:
    """Make the first rows orthonormal, and take from the others all that those can cancel."""
    for matrix in parts:
        basis = factorised(np.linalg.qr, matrix[:known].T)[0]
        matrix[:known] = basis.T
        matrix[known:] -= matrix[known:] @ basis @ basis.T


def _chance_of_fitting(parts: np.ndarray) -> np.ndarray:
    """Chernoff's bound on the chance that ‖g·parts‖ ≤ 1, for a standard normal g.

    The start's entries are uniform. The density of any unit combination of those peaks within
    3% of the normal one, and only small g matter here.
    """
    growths = np.linalg.eigvalsh(parts @ parts.swapaxes(1, 2))
    terms = np.log1p(2 * CHERNOFF_RATES[:, None, None] * np.maximum(growths, 0.0))
    return np.asarray(np.exp((CHERNOFF_RATES[:, None] - terms.sum(axis=2) / 2).min(axis=0)))
