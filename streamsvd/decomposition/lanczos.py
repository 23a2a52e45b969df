"""Block Lanczos on a positive semidefinite Ψ, with bounds from below and above on its values.

With Q the blocks so far and P the next, ΨQ = QT + PC. So in the basis [Q, P], Ψ is known but for
the corner PᵀΨP. The least corner that keeps Ψ semidefinite gives the Nyström form, whose values are
too low. A corner of βI gives values that are too high, provided that no direction outside Q holds
more than β (as in the Gauss-Radau rule).
"""

from typing import NamedTuple

import numpy as np

from streamsvd.linalg.tall import add_times, column_products, inner, times


class Bounds(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray


class Lanczos:
    """The caller multiplies `block` by Ψ, and hands the product to `absorb`."""

    def __init__(self, start: np.ndarray) -> None:
        """`start` has orthonormal columns, in the type that the work is to have."""
        self._dtype, self._epsilon = start.dtype, float(np.finfo(start.dtype).eps)
        self._width, self._steps, self._most_blocks = start.shape[1], 0, 2
        self._blocks: list[np.ndarray] = []  # Q
        self._projected = np.zeros((0, 0))  # T
        self._coupling = np.zeros((self._width, 0))  # C
        # P = residual @ turn. It is only worked out if there is another step.
        self._residual, self._turn, self._rough = start, np.eye(self._width), False
        self._block: np.ndarray | None = start

    @property
    def size(self) -> int:
        return len(self._projected)

    @property
    def block(self) -> np.ndarray:
        """P. It has no columns once Ψ maps the basis into itself."""
        if self._block is None:
            block = times(self._residual, self._turn)
            for _ in range(3):
                if self._rough and block.shape[1]:
                    self._project_out(block)
                    turn, root, least = _whitening(block, np.sqrt(self._epsilon), drop=True)
                    block, self._coupling = times(block, turn), root @ self._coupling
                    self._rough = least < 0.1
            self._block, self._residual, self._turn = block, block, np.eye(block.shape[1])
        return self._block

    def absorb(self, image: np.ndarray) -> None:
        """Take Ψ·block, which is overwritten."""
        self._blocks.append(self.block)
        self._steps, self._most_blocks = self._steps + 1, max(self._most_blocks, len(self._blocks))
        old, sizes = self.size, np.sqrt(column_products(image, image))
        across = self._project_out(image)
        own = (across[old:] + across[old:].T) / 2
        self._projected = np.block([[self._projected, across[:old]], [across[:old].T, own]])
        # Measured against the image's own columns, what is left shows how many digits cancelled.
        sizes = np.maximum(sizes, self._epsilon * sizes.max(initial=0.0) + 1e-30)
        self._turn, root, least = _whitening(image, self._epsilon, drop=False, sizes=sizes)
        self._coupling = np.hstack([np.zeros((len(root), old)), root])
        self._residual, self._block, self._rough = image, None, least < 1e-2

    def bounds(self) -> Bounds:
        """On the eigenvalues of Ψ, largest first."""
        lower = np.linalg.svd(self._nystrom_factor(), compute_uv=False) ** 2
        values, axes = np.linalg.eigh(self._projected)
        coupling = self._coupling @ axes
        # A block finds as many directions as it is wide. β is the most that the next ones may hold.
        beyond = max(len(values) - self._width, 0) + 1
        reach = (values + np.linalg.norm(coupling, axis=0))[:beyond].max()
        upper = self._with_corner(values, coupling, lower[self._width - 1 :].max(initial=reach))
        lower = np.append(lower, np.zeros(self.size - len(lower)))
        # In a flat spectrum those next ones never settle, but all that is well above them does.
        if self._steps > 2 and (ceiling := lower[self._width - 1] * self._most_hidden()) > 0:
            shown = values > ceiling
            upper = np.minimum(upper, self._with_corner(values[shown], coupling[:, shown], ceiling))
        return Bounds(lower, np.maximum(upper, lower))

    def leading(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` eigenvalues of the Nyström form, and their vectors as columns."""
        axes, roots, _ = np.linalg.svd(self._nystrom_factor(), full_matrices=False)
        count = min(count, int(np.sum(roots**2 > 2 * self._epsilon * roots[:1] ** 2)))
        axes, roots = axes[:, :count], roots[:count]
        vectors = self._combined(axes[: self.size])
        add_times(vectors, self._residual, self._turn @ axes[self.size :])
        return roots**2, vectors

    def restart(self, count: int) -> None:
        """Free memory, by keeping only the best `count` directions of the basis."""
        self._block = self.block  # It must be made orthogonal to all that is about to go.
        values, axes = (part[..., -count:] for part in np.linalg.eigh(self._projected))
        self._blocks = [self._combined(axes)]
        self._projected, self._coupling = np.diag(values), self._coupling @ axes

    def _with_corner(self, values: np.ndarray, coupling: np.ndarray, beta: float) -> np.ndarray:
        """Ψ's top eigenvalues, if it were βI outside the Ritz vectors that have these values."""
        corner = beta * np.eye(len(coupling))
        found = np.linalg.eigvalsh(np.block([[np.diag(values), coupling.T], [coupling, corner]]))
        return np.append(found[::-1], np.full(self.size, beta))[: self.size].clip(beta)

    def _most_hidden(self) -> float:
        """The most that a direction may hold, over what the rest do, and not yet have shown.

        A random vector has 1/√d of it, and the steps raise that as a Chebyshev polynomial does.
        Across restarts, such polynomials' degrees add only in squares.
        """
        degree = np.sqrt((self._steps - 1) * (self._most_blocks - 1))
        return float(np.cosh(np.arccosh(np.sqrt(len(self._residual))) / (2 * degree)) ** 2)

    def _nystrom_factor(self) -> np.ndarray:
        values, axes = np.linalg.eigh(self._projected)
        kept = values > self._epsilon * max(values[-1], 0.0)
        roots = np.sqrt(values[kept])
        damped = np.sqrt(values[kept] + self._epsilon * values[-1])  # against noise in small values
        return np.vstack([axes[:, kept] * roots, self._coupling @ axes[:, kept] / damped])

    def _project_out(self, vectors: np.ndarray) -> np.ndarray:
        """Take the basis out of the vectors, in place. Returns how much of it they had."""
        parts = []
        for block in reversed(self._blocks):
            parts.append(inner(block, vectors))
            add_times(vectors, block, -parts[-1])
        return np.vstack(parts[::-1])

    def _combined(self, amounts: np.ndarray) -> np.ndarray:
        vectors, first = np.zeros((len(self._residual), amounts.shape[1]), self._dtype), 0
        for block in self._blocks:
            add_times(vectors, block, amounts[first : first + block.shape[1]])
            first += block.shape[1]
        return vectors


def orthonormal(vectors: np.ndarray) -> np.ndarray:
    """An orthonormal basis in which each column depends only on those before it."""
    gram = inner(vectors, vectors)
    squares = np.linalg.eigvalsh(gram)
    if len(squares) and squares[0] <= 1e-2 * squares[-1]:
        return np.ascontiguousarray(np.linalg.qr(vectors)[0])
    return times(vectors, np.linalg.inv(np.linalg.cholesky(gram)).T)


def _whitening(
    vectors: np.ndarray, floor: float, drop: bool, sizes: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray, float]:
    """A turn that makes the columns orthonormal, its inverse, and the least squared length.

    Directions below `floor` of the strongest are dropped, or else stretched only that far.
    """
    gram = inner(vectors, vectors) / np.outer(sizes, sizes)
    squares, axes = np.linalg.eigh(gram)
    least = float(squares[0])
    if drop:
        squares, axes = squares[squares > floor], axes[:, squares > floor]
    roots = np.sqrt(np.maximum(squares, floor * max(squares.max(initial=0.0), floor)))
    return (axes.T / sizes).T / roots, (axes * roots).T * sizes, least
