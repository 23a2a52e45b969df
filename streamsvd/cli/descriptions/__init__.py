"""What `streamsvd info` reports about each kind of file, as text or as JSON.

A *description* is gathered from a file once, and can then be printed or converted to JSON. Start
with `base`, which defines that interface. `matrices` describes matrices and corpora, `archives`
states, models and coresets, and `results` the tables of experiments. `cli/info.py` chooses among
them, and imports only the one that it needs, so that describing a state starts quickly.
"""
