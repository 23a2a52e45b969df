"""The truncated SVD of matrices and streams, and the `Model` that holds the result.

Every method here finds the top eigenpairs of the Gram matrix Ψ = AᵀA, where A is the data after any
centring, scaling and row weights. Read `solver` first for data that can be read more than once, and
`core` for streams.

- Streams: `core` buffers, decays and centres the rows (`row_options`, `moments`), and passes them
  to an `accumulator`. `gram` accumulates all of Ψ, and `sketch` a low-rank approximation.
  `second_moments` chooses between those two, and `streaming_svd` is the public class.
- Rows that can be read again: `solver` chooses a strategy. `in_memory`, `in_memory_operators` and
  `costs` handle rows that fit in memory, and `out_of_core` those that stay in files.
- Linear operators: `matrix_free` solves them by the products of `operator_products`, whose accuracy
  `operator_checks` measures.
- The eigensolver: `eigensolver` calls LAPACK or block Lanczos (`iteration`, `lanczos`) on one of
  the `operators`. `bounds` and `probes` give the error of each value.
- Results: `spectrum` holds the values and their errors, `model` is the public class, and `scoring`
  applies it to new rows. `model_files` and `state_files` read and write models and streams.
"""
