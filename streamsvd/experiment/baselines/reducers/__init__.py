"""Reducers for the merge-and-reduce tree, with one published method in each file.

Each file defines `reduce(node, m, k, rng)`, which shrinks weighted rows to at most m. The contract
is `Reducer` in `baselines/weighted.py`. Read `uniform` first, and then `cohen_peng`.

In the formulas, A is the node's rows scaled by the square roots of their weights, A = UΣVᵀ is its
thin SVD, r is its rank, and Aₖ is its best rank-k approximation. ‖·‖ of a matrix is the Frobenius
norm. The *cost* of a subspace is the sum of the squared distances from the rows of A to it.
"""
