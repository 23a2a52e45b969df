"""Linear algebra on dense and sparse arrays, and the interfaces of a pass over a matrix's rows.

Read `rows.py` first: it defines `Rows`, a dense array or a CSR matrix, and the operations that work
on either. Then read `summary.py`, which defines the blocks and summaries that a pass over the data
is made of. The other files are:

- Input: `checking.py` validates a caller's arrays against the limits in `value_range.py`, and
  `blockwise.py` converts them to float64 one block at a time.
- Statistics of rows: `column_sums.py` and `row_hashes.py`.
- Products with vectors: `products.py` shares them among threads, and calls the kernels in
  `dense_product.py` and `sparse_product.py`. `tall_skinny.py` multiplies tall, skinny matrices.
- Gram matrices AᵀA: `gram.py` for narrow rows, and `wide_gram.py` for rows of any width.
- Factorisations: `svd.py` has the dense SVD and eigensolvers, and calls LAPACK through `lapack.py`.
  `gram_factor.py` finds a triangular factor of AᵀA, by Cholesky or by the QR in `householder.py`.
  `small_dense.py` has routines on small matrices that compiled loops can call.
"""
