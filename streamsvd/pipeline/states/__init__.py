"""Checkpoint files (`--state`), and exactly-once counting of rows across runs.

A *state* is a stream together with a record of the inputs that it has read. A later run compares
its inputs with that record, so a grown file or a replayed pipe adds only its new rows.

Start with `state.py`. `counting_once.py` decides which rows of a file are new, and `pipes.py` does
so for a pipe. Both use the per-input records of `inputs.py` and the hashes of `fingerprints.py`.
`positions.py` takes the operator's word instead, and `segments.py` records a pipe's rows either
way. `notes.py` converts all that a state records to and from JSON, including the rows' labels and
the options that they were read with. `merging.py` combines state files.
"""
