"""Bounds on how far the Ritz values of block Lanczos may lie below the eigenvalues of Ψ = AᵀA.

A small residual shows that a Ritz value is near some eigenvalue. It does not show that no larger
eigenvalue was missed. So the bound has two parts:

1. `find_ceiling` finds a *ceiling*: with high probability, Lanczos has found every eigenvalue above
   it. The argument follows van Dorsselaer, Hochstenbach and van der Vorst (2000), who bound the
   largest eigenvalue in this way.
2. `shortfall_bounds` combines the ceiling with the residuals, to bound each value's *shortfall*:
   the true eigenvalue minus the Ritz value.

The ceiling relies only on the random vectors of the start block. It assumes nothing about the
vectors that came from a sketch, so it holds for rows in any order.
"""

import numpy as np

from streamsvd.decomposition.lanczos import Lanczos, LanczosRestart, RitzPairs
from streamsvd.linalg.svd import run_factorisation

# The probability, over the random start block, of a missed eigenvalue above the ceiling.
MISS_PROBABILITY = 1e-5
# Tracking more of a wide block's random vectors would cost more time than it saves.
MAX_TRACKED_VECTORS = 32
# Amplification beyond this rules out a missed eigenvalue by itself. The cap prevents overflow.
MAX_AMPLIFICATION = 1e6
# An eigenvector can be missed only if this share of its squared norm is outside the sketch. One
# that lies mostly inside the sketch is in the basis from the first step.
MIN_SHARE_OUTSIDE_SKETCH = 0.5
# Candidate ceilings above the k-th Ritz value, as fractions of its allowed shortfall.
CEILING_FRACTIONS_ABOVE = np.array([0.9, 0.3, 0.03])
# Candidate ceilings below it, as fractions of the distance to the Ritz value one block further on.
CEILING_FRACTIONS_BELOW = np.array([0, 0.1, 0.25, 0.5, 0.75, 1])
# Candidates are tested in batches whose work array has about this many entries.
CEILING_BATCH_ENTRIES = 1 << 22
# The values of the Chernoff bound's free parameter, of which the best is used.
CHERNOFF_RATES = 2.0 ** np.arange(-1, 6)


def shortfall_bounds(ceiling: float, ritz: RitzPairs, k: int) -> np.ndarray:
    """Return how far above each of the top `k` Ritz values its eigenvalue can be, given a ceiling.

    The worst case is that Ψ acts as ceiling·I outside the span of the Ritz vectors. For a Ritz
    value θ well above the ceiling, this gives Temple's bound, residual²/(θ − ceiling).
    """
    count = max(k, int(np.count_nonzero(ritz.values > ceiling)))
    couplings = ritz.couplings[:, :count]
    worst_case = np.diag(np.append(ritz.values[:count], np.full(len(couplings), ceiling)))
    worst_case[count:, :count] = couplings  # LAPACK reads only the lower triangle.
    upper_bounds = np.maximum(run_factorisation(np.linalg.eigvalsh, worst_case)[::-1][:k], ceiling)
    return np.asarray(np.maximum(upper_bounds - ritz.values[:k], 0.0))


def find_ceiling(lanczos: Lanczos, ritz: RitzPairs, k: int, allowed_shortfall: float) -> float:
    """Return a value above which Lanczos has, with high probability, missed no eigenvalue.

    `MISS_PROBABILITY` is the chance of a miss. No eigenvalue of Ψ may exceed 1. The search is
    finest within `allowed_shortfall` above the k-th Ritz value, where the ceiling of a flat
    spectrum lies.
    """
    values = np.maximum(ritz.values[: k + lanczos.block_width], 0.0)
    kth_value = values[k - 1]
    # Between cleared candidates, an eigenvalue can be missed only in a cluster that has a member
    # for each random vector. So it is enough to test the Ritz values at a stride of half that many.
    stride = max(1, (lanczos.block_width - lanczos.n_sketch_vectors) // 2)
    in_clusters = values[::stride]
    just_above = kth_value + allowed_shortfall * CEILING_FRACTIONS_ABOVE
    below = kth_value - (kth_value - values[-1]) * CEILING_FRACTIONS_BELOW
    candidates = np.sort(np.concatenate([in_clusters, just_above, below]))[::-1]

    n_cleared = _count_cleared(lanczos, candidates)
    ceiling = float(candidates[n_cleared - 1] if n_cleared else max(1.0, candidates[0]))
    if ceiling <= kth_value + allowed_shortfall or n_cleared == len(candidates):
        return ceiling

    # The tolerance cannot be met yet. A finer search below the ceiling tightens the stated error.
    first_uncleared = candidates[n_cleared]
    gap = ceiling - first_uncleared
    offsets = np.geomspace(gap / 2 + 1e-300, min(gap / 100, allowed_shortfall) + 1e-300, 12)
    candidates = first_uncleared + offsets
    n_cleared = _count_cleared(lanczos, candidates)
    return float(candidates[n_cleared - 1] if n_cleared else ceiling)


def _count_cleared(lanczos: Lanczos, candidates: np.ndarray) -> int:
    """Count the candidates, from the highest, until one at which an eigenvalue may be missed."""
    batch_size = max(1, CEILING_BATCH_ENTRIES // (lanczos.block_width * lanczos.capacity))
    for start in range(0, len(candidates), batch_size):
        may_be_missed = _may_be_missed(lanczos, candidates[start : start + batch_size])
        if may_be_missed.any():
            return start + int(may_be_missed.argmax())
    return len(candidates)


def _may_be_missed(lanczos: Lanczos, candidates: np.ndarray) -> np.ndarray:
    """Return, for each candidate λ, whether Ψ could have an eigenvalue λ that Lanczos has missed.

    Suppose that u is a unit eigenvector for λ. Its components g along the random start vectors are
    random. Replaying the Lanczos recurrence with λ in place of Ψ gives its components along every
    later block, as linear functions of g. The norm of all those components cannot exceed ‖u‖ = 1.
    So where the recurrence amplifies g strongly, g would have to be improbably small, and λ is
    ruled out. The newest block is not counted: it has not been multiplied by Ψ yet, so the Ritz
    values do not reflect what it contains.

    The components of u along a sketch's vectors are not random. They are assumed to be the worst
    possible, which are those that cancel the most amplification.
    """
    n_sketch = lanczos.n_sketch_vectors
    width = lanczos.block_width
    n_tracked = n_sketch + min(width - n_sketch, MAX_TRACKED_VECTORS)
    start = np.eye(n_tracked, width)
    share_outside = MIN_SHARE_OUTSIDE_SKETCH if n_sketch else 1.0
    start[n_sketch:] *= np.sqrt(share_outside / lanczos.dimension)

    # For candidate i, components[i, j] is what u's component along start vector j contributes to
    # its components along the basis and the current block.
    max_size = min(lanczos.capacity, lanczos.steps * width) + width
    components = np.zeros((len(candidates), n_tracked, max_size))
    components[:, :, :width] = start
    size = 0  # the size of the basis at this point of the replay
    probabilities = np.ones(len(candidates))
    shifts = candidates[:, None, None]

    for event in lanczos.history[:-1]:
        in_block = components[:, :, size : size + width]
        if isinstance(event, LanczosRestart):
            # A restart discards part of the basis, so first apply the bound to all of it.
            before_restart = _small_norm_probability(components[:, n_sketch:, : size + width])
            probabilities = np.minimum(probabilities, before_restart)
            kept = np.concatenate([components[:, :, :size] @ event.rotation, in_block], axis=2)
            size = event.rotation.shape[1]
            components[:, :, : size + width] = kept
            continue

        size += width
        recent = components[:, :, size - len(event.projections) : size]
        residual = shifts * in_block - recent @ event.projections
        in_block = components[:, :, size : size + width]
        if n_sketch:
            # Tiny singular values are rounded up, so that their inverses cannot swamp the others.
            left, singular_values, right = event.factor_svd
            singular_values = np.maximum(singular_values, shifts / MAX_AMPLIFICATION + 1e-100)
            in_block[:] = residual @ right.T / singular_values @ left.T
            _project_out_sketch(components[:, :, : size + width], n_sketch)
        else:
            in_block[:] = residual @ event.inverse_factor

        if np.abs(in_block).max() > MAX_AMPLIFICATION:
            is_ruled_out = np.abs(in_block[:, n_sketch:]).max(axis=(1, 2)) > MAX_AMPLIFICATION
            probabilities[is_ruled_out] = 0.0
            components[is_ruled_out] = 0.0

    at_end = _small_norm_probability(components[:, n_sketch:, : size + width])
    return np.asarray(np.minimum(probabilities, at_end) > MISS_PROBABILITY)


def _project_out_sketch(components: np.ndarray, n_sketch: int) -> None:
    """Remove, in place, all the amplification that components along the sketch could cancel.

    In each matrix of the stack, the first `n_sketch` rows are orthonormalised, and then projected
    out of the other rows.
    """
    for matrix in components:
        basis = run_factorisation(np.linalg.qr, matrix[:n_sketch].T)[0]
        matrix[:n_sketch] = basis.T
        matrix[n_sketch:] -= matrix[n_sketch:] @ basis @ basis.T


def _small_norm_probability(matrices: np.ndarray) -> np.ndarray:
    """Return Chernoff's bound on P(‖gM‖ ≤ 1) for each matrix M of a stack, with g standard normal.

    The entries of the start block are in fact uniform. But the density of any unit combination of
    them peaks within 3% of the normal density, and only small values of g matter here.
    """
    squared_gains = np.linalg.eigvalsh(matrices @ matrices.swapaxes(1, 2))
    terms = np.log1p(2 * CHERNOFF_RATES[:, None, None] * np.maximum(squared_gains, 0.0))
    return np.asarray(np.exp((CHERNOFF_RATES[:, None] - terms.sum(axis=2) / 2).min(axis=0)))
