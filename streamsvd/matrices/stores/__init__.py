"""Read a matrix from a *store*, which is an HDF5 file or a Zarr store: a tree of named arrays.

NetCDF-4, MATLAB 7.3, loom and `.h5ad` files are all HDF5. Read `tree` first: it defines the store,
its groups and its arrays, so that the readers do not depend on the format.

- `detection` recognises a store, with neither h5py nor Zarr installed.
- `hdf5` and `zarr` implement `tree` for each format. `zarr_checks` detects truncated chunks.
  `zarr_url` finds a Zarr store at a URL, and `zarr_snapshot` hands its files to the library.
- `opening` is the entry point. It finds the matrix with `choosing`, and picks its reader.
  `flattening` writes the remedy for an array of more than two dimensions.
- `array` reads any two-dimensional array, and `anndata` the matrices of AnnData, whose data frames
  `anndata_frames` decodes. `source` is their base class.
"""
