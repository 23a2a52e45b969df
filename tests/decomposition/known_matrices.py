"""Generators of hard spectra, of matrices with those spectra, and of adversarial row orders."""

import numpy as np
from scipy import sparse


def falling(rng, count, top=1.0):
    """Return a power-law spectrum with a random exponent."""
    return top * np.arange(1, count + 1) ** -rng.uniform(0.05, 1)


def cluster_at(rng, count, first, size=None):
    """Return a falling spectrum with `size` nearly equal values, starting at index `first`."""
    size = size or int(rng.choice([3, 12, 40, 100]))
    spread = 10 ** rng.uniform(-7, -1.5)
    above = np.linspace(rng.uniform(1.2, 3), 1 + 10 ** rng.uniform(-3, -1), first) * (1 + spread)
    below = falling(rng, count, rng.uniform(0.3, 0.99)) * rng.choice([0, 1, 1])
    return np.concatenate([above, 1 + spread * rng.random(size), below])


def repeated(rng, count, copies):
    """Return a falling spectrum in which each value has a multiplicity drawn from `copies`."""
    return np.repeat(falling(rng, count), rng.choice(copies, count))


SPECTRA = {
    "falling": lambda rng, count, k: falling(rng, count),
    "few copies": lambda rng, count, k: repeated(rng, count, [1, 2, 5, 7]),
    "many copies": lambda rng, count, k: repeated(rng, count, [1, 8, 9, 16, 17, 33, 70]),
    "cluster above k": lambda rng, count, k: cluster_at(rng, count, 0, max(k - 2, 1)),
    "cluster across k": lambda rng, count, k: cluster_at(rng, count, int(rng.integers(k))),
    "cluster below k": lambda rng, count, k: cluster_at(rng, count, k),
    "flat": lambda rng, count, k: 1 - rng.choice([0, 1e-3, 0.1]) * rng.random(count),
    "one above flat": lambda rng, count, k: np.append(1 + rng.uniform(0, 0.05), np.ones(count)),
    "low rank": lambda rng, count, k: (
        falling(rng, count) * (np.arange(count) < rng.integers(k + 3))
    ),
    "one giant": lambda rng, count, k: np.append(1e8, falling(rng, count)),
    "graded": lambda rng, count, k: 10 ** (-rng.uniform(0.1, 2) * np.arange(count).clip(0, 15)),
    "few above a bulk": lambda rng, count, k: np.append(
        rng.uniform(0.75, 1.25, k + int(rng.integers(10, 40))), 0.45 * np.sqrt(rng.random(count))
    ),
    "zero": lambda rng, count, k: np.zeros(count),
}


def orthonormal(rng, n, count):
    return np.linalg.qr(rng.standard_normal((n, count)))[0]


def diagonal(rng, values, n, d):
    """Return a sparse diagonal matrix with its rows and columns shuffled."""
    coordinates = [rng.permutation(size)[: len(values)] for size in (n, d)]
    return sparse.csr_array((values, coordinates), (n, d))


def rotated(rng, values, n, d):
    """Return a dense matrix with these singular values and random singular vectors."""
    return orthonormal(rng, n, len(values)) * values @ orthonormal(rng, d, len(values)).T


def scaled_columns(rng, values, n, d):
    """Return Gaussian noise, with each column multiplied by one of the values."""
    return rng.standard_normal((n, d)) * rng.permutation(np.resize(values[::-1], d).clip(0, 1e8))


def one_hot(rng, values, n, d):
    """Return one-hot rows whose label counts roughly follow the squared values."""
    counts = np.round(np.square(values / (values[min(1, len(values) - 1)] or 1)).clip(0, 9) * 3)
    labels = rng.permutation(np.repeat(rng.permutation(d)[: len(values)], counts.astype(int)))
    return sparse.csr_array(
        (np.ones(len(labels)), (np.arange(len(labels)), labels)), (len(labels) + 1, d)
    )


def block_diagonal(rng, values, n, d):
    parts = np.array_split(rng.permutation(values), max(1, len(values) // 5))
    blocks = [rotated(rng, part, len(part), len(part)) for part in parts]
    matrix = sparse.block_diag(blocks, format="csr")
    matrix.resize(n, d)
    return sparse.csr_array(matrix)


def graph(rng, values, n, d):
    """Return the adjacency matrix of many cliques, stars and paths."""
    shapes = [
        lambda size: 1 - np.eye(size),
        lambda size: (
            np.add.outer(np.arange(size) == 0, np.arange(size) == 0)
            - np.diag(np.arange(size) == 0) * 1.0
        ),
        lambda size: np.eye(size, k=1) + np.eye(size, k=-1),
    ]
    sizes = rng.integers(2, rng.integers(3, 12), len(values) // 2 + 1)
    matrix = sparse.block_diag([shapes[rng.integers(3)](size) for size in sizes], format="csr")
    matrix.resize(n, d)
    return sparse.csr_array(matrix)


MATRICES = [diagonal, diagonal, rotated, scaled_columns, one_hot, block_diagonal, graph]


def with_large_means(rng, rows):
    """Shift each column by up to 200 standard deviations, and perhaps make one a timestamp."""
    if rng.random() < 0.5:
        rows[:, 0] = 10.0 ** rng.integers(5, 10) * np.abs(rows).max() * rng.random(len(rows))
    return rows + rows.std(axis=0) * rng.choice([0, 3, 200], rows.shape[1])


def long_log(rng, values, chunks):
    """Return rows of one non-zero each, with these singular values, that mislead a sketch.

    One or two of the largest values are spread so thinly over the chunks that the sketch drops them
    from each chunk. The other large values come all at once, at the start or the end.
    """
    thin = rng.choice(3, rng.integers(1, 3), replace=False)
    copies = np.ones(len(values), int)
    copies[thin] = 4 * chunks
    indices = np.repeat(np.arange(len(values)), copies)
    times = rng.random(len(indices))
    times[(indices < 60) & ~np.isin(indices, thin)] = rng.choice([-1, -1, 2])
    indices = indices[np.argsort(times, kind="stable")]
    entries = (values / np.sqrt(copies))[indices], rng.permutation(len(values))[indices]
    return sparse.csr_array((*entries, np.arange(len(indices) + 1)), (len(indices), len(values)))


def by_norm(rng, rows):
    """Return the order that sorts the rows by norm, ascending or descending at random."""
    return np.argsort(np.square(rows.astype(float)).sum(axis=1))[:: rng.choice([-1, 1])]


ORDERS = [
    lambda rng, rows: np.arange(len(rows)),
    lambda rng, rows: np.argsort(np.abs(rows).argmax(axis=1)),  # by topic
    by_norm,
]
