"""The `Source` base class, and the code that several input formats share.

Read `source` first: it defines what every format provides. `read_options` says how to read one.

- `columns` chooses the data columns of a table. `labels` and `row_weights` handle the values that
  accompany a row and are not data.
- `schema` checks that several inputs have the same columns, and `aligned` maps an input's columns
  to a model's. `metadata` records how an input was turned into columns.
- `dense` and `sparse` have the base classes of the formats that store a matrix. `chunks` sizes the
  reads of a dense one, and `spool` keeps a sparse one's parsed entries on disk.
  `packing` decodes the scale, the offset and the fill values of a stored array.
- `lines` splits text into chunks to parse on threads, and `arrow` converts Arrow data to NumPy.
"""
