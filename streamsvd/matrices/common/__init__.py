"""The `Source` base class, and the code that several input formats share.

Read `source` first: it defines what every format provides, and the options that it is read with.

- `columns` chooses the data columns of a table. `labels` and `row_weights` handle the values that
  accompany a row and are not data.
- `schema` checks that several inputs have the same columns, and `aligned` maps an input's columns
  to a model's. `metadata` records how an input was turned into columns.
- `sparse` has the base class of the sparse formats, and `spool` keeps parsed entries on disk.
- `lines` splits text into chunks to parse on threads, and `arrow` converts Arrow data to NumPy.
"""
