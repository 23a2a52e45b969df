"""The chunked arrays of the `lazy` benchmark, made from real data, and their true singular values.

Every file is built on first use and kept in the scratch folder.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Self

import numpy as np
from scipy.linalg import eigvalsh

from benchmarks.measuring import PIXELS_PER_IMAGE, Workspace
from streamsvd import load_corpus

K = 20  # the number of singular values that every tool computes
IMAGE_SIDE = 28
# An image is shifted by up to this many pixels along each axis.
MAX_SHIFT = 2
# The true Gram matrix is summed over blocks of this many rows.
GRAM_BLOCK_ROWS = 4096

# A function of the workspace, the shape of an array and the height of its chunks.
ChunkMaker = Callable[[Workspace, int, int, int], Iterator[np.ndarray]]


@dataclass(frozen=True)
class ChunkedArray:
    """A float32 array of shape (n, d), whose chunks are bands of `chunk_rows` whole rows."""

    name: str
    n: int
    d: int
    chunk_rows: int
    make_chunks: ChunkMaker

    @property
    def megabytes(self) -> float:
        """The size of the array when it is not compressed."""
        return 4 * self.n * self.d / 1e6

    def scaled(self, factor: float) -> Self:
        """Return the array with `factor` times the rows, rounded to whole chunks."""
        chunk_count = max(1, round(factor * self.n / self.chunk_rows))
        return replace(self, n=chunk_count * self.chunk_rows)

    def path(self, workspace: Workspace, suffix: str) -> Path:
        """Return where the file with this suffix belongs, whether or not it exists."""
        folder = workspace.scratch / "lazy"
        folder.mkdir(exist_ok=True)
        return folder / f"{self.name}-{self.n}x{self.d}{suffix}"

    def zarr(self, workspace: Workspace) -> Path:
        """Return the path of the array in Zarr's default format, which Zstandard compresses."""
        import zarr

        path = self.path(workspace, ".zarr")
        if not path.exists():
            with _renamed_when_complete(path) as unfinished:
                array = zarr.create_array(
                    unfinished,
                    shape=(self.n, self.d),
                    chunks=(self.chunk_rows, self.d),
                    dtype="float32",
                    overwrite=True,
                )
                chunks = self.make_chunks(workspace, self.n, self.d, self.chunk_rows)
                for index, chunk in enumerate(chunks):
                    array.blocks[index] = chunk
        return path

    def npy(self, workspace: Workspace) -> Path:
        """Return the path of the same rows as an `.npy` file."""
        path = self.path(workspace, ".npy")
        if not path.exists():
            with _renamed_when_complete(path) as unfinished:
                np.save(unfinished, self._load(workspace))
        return path

    def h5ad(self, workspace: Workspace) -> Path:
        """Return the path of the same rows as a gzipped AnnData file, in h5py's default chunks."""
        path = self.path(workspace, ".h5ad")
        if not path.exists():
            from anndata import AnnData

            with _renamed_when_complete(path) as unfinished:
                AnnData(self._load(workspace)).write_h5ad(unfinished, compression="gzip")
        return path

    def true_values(self, workspace: Workspace, center: bool) -> np.ndarray:
        """Return the top `K` singular values, by LAPACK from a float64 Gram matrix."""
        path = self.path(workspace, ".truth.npy")
        if not path.exists():
            rows = np.load(self.npy(workspace), mmap_mode="r")
            gram = np.zeros((self.d, self.d))
            for start in range(0, self.n, GRAM_BLOCK_ROWS):
                block = rows[start : start + GRAM_BLOCK_ROWS].astype(np.float64)
                gram += block.T @ block
            mean = rows.mean(axis=0, dtype=np.float64)
            squares = [
                eigvalsh(matrix, subset_by_index=(self.d - K, self.d - 1))[::-1]
                for matrix in (gram, gram - self.n * np.outer(mean, mean))
            ]
            np.save(path, np.sqrt(squares))
        uncentred, centred = np.load(path)
        return np.asarray(centred if center else uncentred)

    def _load(self, workspace: Workspace) -> np.ndarray:
        return np.vstack(list(self.make_chunks(workspace, self.n, self.d, self.chunk_rows)))


@contextmanager
def _renamed_when_complete(path: Path) -> Iterator[Path]:
    """Yield a path to write to, so that an interrupted build leaves nothing at `path`."""
    unfinished = path.with_name(f"unfinished-{path.name}")
    yield unfinished
    unfinished.rename(path)


def _augmented_images(
    workspace: Workspace, n: int, d: int, chunk_rows: int
) -> Iterator[np.ndarray]:
    """Yield Fashion-MNIST's images in random order, each shifted and perhaps mirrored.

    No image comes twice with the same shift and mirroring. The pixels are scaled to [0, 1].
    """
    images = (workspace.load_images() / 255).astype(np.float32).reshape(-1, IMAGE_SIDE, IMAGE_SIDE)
    margin = (MAX_SHIFT, MAX_SHIFT)
    padded = np.pad(images, ((0, 0), margin, margin))
    offsets = range(2 * MAX_SHIFT + 1)
    variants = [
        padded[:, top : top + IMAGE_SIDE, left : left + IMAGE_SIDE][:, :, ::direction]
        for top, left, direction in product(offsets, offsets, (1, -1))
    ]
    order = np.random.default_rng(0).permutation(len(variants) * len(images))
    for start in range(0, n, chunk_rows):
        pairs = zip(*np.divmod(order[start : start + chunk_rows], len(images)), strict=True)
        yield np.array([variants[variant][image] for variant, image in pairs]).reshape(-1, d)


def _image_strips(workspace: Workspace, n: int, d: int, chunk_rows: int) -> Iterator[np.ndarray]:
    """Yield rows that each hold several of the augmented images, one after another."""
    per_row = d // PIXELS_PER_IMAGE
    for images in _augmented_images(workspace, per_row * n, PIXELS_PER_IMAGE, per_row * chunk_rows):
        yield images.reshape(-1, d)


def _article_tfidf(workspace: Workspace, n: int, d: int, chunk_rows: int) -> Iterator[np.ndarray]:
    """Yield the first articles of enwiki-2014-text, as dense tf-idf of the `d` commonest words."""
    counts = load_corpus(workspace.build_corpus(workspace.enwiki_2014)).to_csr()[:, :d]
    idf = np.log(counts.shape[0] / np.bincount(counts.indices))
    for start in range(0, n, chunk_rows):
        rows = counts[start : start + chunk_rows].toarray() * idf
        norms = np.linalg.norm(rows, axis=1, keepdims=True)
        yield (rows / np.where(norms > 0, norms, 1.0)).astype(np.float32)


# Each is over 1.5 GB, in chunks of 16 MB, and there is enough data for four times its rows. One
# pass forms the Gram matrix of the images. The articles are too wide for that, and take several.
IMAGES = ChunkedArray("images", 490_000, PIXELS_PER_IMAGE, 5000, _augmented_images)
ARTICLES = ChunkedArray("articles", 64_000, 6144, 640, _article_tfidf)
# The solver was tuned on the two arrays above, and not on this one. Its chunks are twice as large,
# and its singular values come in clusters, since the images in a row are independent.
STRIPS = ChunkedArray("strips", 80_000, 6 * PIXELS_PER_IMAGE, 1600, _image_strips)
