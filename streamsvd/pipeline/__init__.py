"""The work behind the `svd`, `coreset` and `transform` commands, independent of Click.

`svd.py`, `coreset.py` and `transform.py` each drive one command, and `svd.py` is the one to read
first. They share these steps: `opening.py` turns paths into sources, `preparing.py` finds the idf
and the column scale, and `passes.py` reads the rows into a summary. A single-pass run also goes
through `resuming.py` and `checkpoints.py`, which load and save a state (a stream's checkpoint file,
see `states/`). `coreset_files.py` and `score_files.py` write the outputs, and `monitoring.py`
steadies their signs and logs them.
"""
