"""Coresets: a few weighted input rows whose SVD stands in for that of a whole matrix.

Read `coreset.py` first, for the result that every method returns. The rest falls into four groups.

- Dense rows. `algorithm_1.py` and `algorithm_2.py` are the two algorithms of Braverman, Feldman,
  Lang, Rus and Statman, "Sparse Coresets for SVD on Infinite Streams" (arXiv 2002.06296), which
  is called "the paper" throughout. `draws.py` generates their random numbers, and `lifted_gram.py`
  extends them to centred data.
- Sparse or wide rows. `sparse_stream.py` has the public classes. They sample rows by ridge leverage
  (`ridge.py`, `ridge_pool.py`) and by leverage in a running SVD (`aimed_stream.py`). `aimed.py`
  selects rows for an SVD that is already known.
- Shared by all streams. `leverage_pool.py` retains the candidate rows, `base_stream.py` is the
  streams' base class, and `ids.py` detects repeated row ids.
- `weights/` selects the final rows from the candidates, and fits their weights.
"""
