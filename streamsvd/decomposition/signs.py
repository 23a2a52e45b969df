"""Resolve the sign ambiguity of singular vectors, by comparing them with reference vectors."""

import numpy as np


def agreeing_signs(vectors: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the factor, 1 or −1, that makes each row of `vectors` agree with `reference`.

    The factor of row i is −1 if its dot product with row i of `reference` is negative. Rows beyond
    the last of `reference` get 1. Both arrays must have the same columns. The result has the dtype
    of `vectors`, so that `signs[:, None] * vectors` does too.
    """
    paired = min(len(vectors), len(reference))
    dot_products = np.einsum("ij,ij->i", vectors[:paired], reference[:paired])
    signs = np.ones(len(vectors), vectors.dtype)
    signs[np.flatnonzero(dot_products < 0)] = -1
    return signs
