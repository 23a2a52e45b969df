"""Infrastructure for the rest of the package: errors, files, compiled code and parallel execution.

Nothing here knows about the SVD. Start with `errors`, which defines what the package raises.
`validation` checks scalar arguments, `formatting` helps to word messages, and `public` defines how
the public classes are pickled. `files` reads and writes files safely, `jit` compiles hot loops with
Numba, and `hashing` gives random numbers that do not depend on the order of work. `machine` finds
the available cores and memory, `threads` shares the cores with BLAS, and `workers` runs tasks on
local processes or, through `cluster`, on Dask. `bad_records` describes a record that cannot be
read, `skipped_rows` counts those of a run, and `rejects` keeps them in a file. `remote` reads
files at URLs.
"""
