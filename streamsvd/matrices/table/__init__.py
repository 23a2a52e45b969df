"""Read CSV, TSV and other delimited text tables, from a file or a pipe.

Read `reader` first: its `TableSource` uses the other modules. `layout` infers the delimiter, the
header and the decimal mark from the first lines. `quotes` finds where the text can be split between
rows, and `parser` turns each chunk into a block. `records` splits rows into cells, and `cells`
classifies and parses one cell. `total_rows` detects a spreadsheet's row of totals.

For `--skip-bad-rows`, three modules do the same jobs on text that may have bad records: `bad_start`
that of `layout`, `record_ends` that of `quotes`, and `bad_lines` that of `parser`.
"""
