"""Reading and writing files safely, with no knowledge of what the files mean.

For input, start with `reading`, which turns a text file into chunks of UTF-8. It builds on `chunks`
and `compression`. `pipe` reads from pipes, `parts` lists the files of a partitioned data set, and
`bzip2` and `bzip2_block` decode any byte range of a bzip2 file. For output, start with `writing`,
which has the atomic write. `edits` detects outputs that a user has changed, and `archive` defines
the versioned `.npz` files that hold models, coresets and checkpoints. `appending` adds lines to a
log. `locations` tells a URL from a path.
"""
