"""How far below the truth Ritz values may be.

A small residual shows that a Ritz value is near some eigenvalue, and not that none was missed above
it. So first comes a *ceiling*, above which Ψ hides no eigenvalue. The residuals bound the rest.
"""

import numpy as np

from streamsvd.decomposition.lanczos import Lanczos, Restart, RitzPairs

# The chance, over the random start, that an eigenvalue hides above the ceiling.
RISK = 1e-5
# Following more of a wide block's start vectors would cost more than it gains.
FOLLOWED_VECTORS = 32
# Growth beyond this rules an eigenvalue out by itself. Capping it keeps the numbers finite.
MOST_GROWTH = 1e6
# The ceiling is looked for at these shares of the way from one Ritz value to the next.
OFFSETS = np.geomspace(1e-16, 1, 64) ** np.linspace(1, 0.25, 64)
CHERNOFF_RATES = 2.0 ** np.arange(-1, 6)


def upper_bounds(ritz: RitzPairs, k: int, ceiling: float) -> np.ndarray:
    """The top k eigenvalues that Ψ would have, if it were ceiling·I outside the top Ritz vectors.

    For a value well above the ceiling this is Temple's bound, θ + residual²/(θ − ceiling).
    """
    count = max(k, np.count_nonzero(ritz.values > ceiling))
    couplings = ritz.couplings[:, :count]
    corner = ceiling * np.eye(len(couplings))
    arrow = np.block([[np.diag(ritz.values[:count]), couplings.T], [couplings, corner]])
    return np.maximum(np.linalg.eigvalsh(arrow)[::-1][:k], ceiling)


def ceiling_of(lanczos: Lanczos, ritz: RitzPairs, k: int) -> float:
    """The least value above which every eigenvalue has shown, but for `RISK`. The trace is 1."""
    values = np.maximum(ritz.values[: k + lanczos.width], 0.0)
    doubtful = _may_hide(lanczos, values)
    first = int(doubtful.argmax()) if doubtful.any() else len(values) - 1

    above = values[first - 1] if first else max(1.0, values[0])
    candidates = values[first] + OFFSETS * (above - values[first])
    doubtful = _may_hide(lanczos, candidates[:-1])
    return float(candidates[np.flatnonzero(doubtful).max(initial=-1) + 1])


def ceiling_beyond_block(ritz: RitzPairs) -> float:
    """The ceiling for a start that held the leading directions already, as a sketch does.

    It is the most that the Ritz values beyond the block's width may yet reach.
    """
    return float((ritz.values + ritz.residuals)[len(ritz.couplings) - 1 :].max())


def _may_hide(lanczos: Lanczos, values: np.ndarray) -> np.ndarray:
    """For each value, whether Ψ could have an eigenvector there that the basis has not shown.

    The start holds a random part g of any eigenvector, and the Lanczos recurrence, with the value
    in place of Ψ, says how much of it each later block holds. Those parts cannot add up to more
    than the vector's length of 1. Where the recurrence grows fast, that takes a g too small to
    come by chance. Van Dorsselaer, Hochstenbach and van der Vorst (2000) bound the top value so.
    """
    followed = min(lanczos.width, FOLLOWED_VECTORS)
    start = np.eye(followed, lanczos.width) / np.sqrt(lanczos.dimension)
    in_block = np.tile(start, (len(values), 1, 1))
    in_basis = in_block[:, :, :0]
    chances = np.ones(len(values))

    for event in lanczos.history:
        if isinstance(event, Restart):
            chances = np.minimum(chances, _chance_of_fitting(in_basis, in_block))
            in_basis = in_basis @ event.rotation
            continue
        in_basis = np.concatenate([in_basis, in_block], axis=2)
        residual = values[:, None, None] * in_block - in_basis @ event.projections
        in_block = residual @ np.linalg.pinv(event.factor, 0.0)

        excess = np.abs(in_block).max(axis=(1, 2)) / MOST_GROWTH
        chances[excess > 1] = 0.0
        in_basis[excess > 1] = in_block[excess > 1] = 0.0
    return np.asarray(np.minimum(chances, _chance_of_fitting(in_basis, in_block)) > RISK)


def _chance_of_fitting(*parts: np.ndarray) -> np.ndarray:
    """Chernoff's bound on the chance that ‖g·parts‖ ≤ 1, for a standard normal g."""
    growths = np.linalg.eigvalsh(sum(part @ part.swapaxes(1, 2) for part in parts))
    terms = np.log1p(2 * CHERNOFF_RATES[:, None, None] * np.maximum(growths, 0.0))
    return np.asarray(np.exp((CHERNOFF_RATES[:, None] - terms.sum(axis=2) / 2).min(axis=0)))
