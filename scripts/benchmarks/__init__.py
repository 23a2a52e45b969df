"""The benchmarks, which `make bench` runs through `scripts/bench.py`.

A benchmark is a function that takes a `Workspace` and prints one line for each measurement. A
*peer* is another tool that does the same job, such as PROPACK or gensim. Read `measuring.py` first:
it has the data sets, the timers and the format of the report.

- The SVD in memory: `shapes.py`, `random_shapes.py` and `defaults.py`. The peers' solvers are in
  `solvers.py`, and `racing.py` tunes and times them.
- The accuracy of SVDs and coresets: `svd.py`, and `streams.py` for a single pass over text.
- Dense rows and tables: `dense.py` and `pca.py`.
- Zarr, Dask and HDF5 arrays that are not loaded: `lazy.py`, on the arrays of `lazy_inputs.py`.
- Reading input and building corpora: `reading.py` and `building.py`. `dumps.py` generates dumps.
- Streams with bad records and crashes: `soak.py`, on the feeds of `soak_feeds.py`.
  `drift_log.py` draws the manual's figure of a log.
- Whole workflows: `first_run.py`, `paper_scale.py` and `release.py`.

`peers.py`, `default_call.py`, `stream_jobs.py` and `lazy_jobs.py` are programs that the benchmarks
run as subprocesses. They import nothing from this package, which is not on their path.
"""
