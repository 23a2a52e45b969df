"""Methods that select a coreset's rows from a pool of candidates, and compute their weights.

Start with `priority.py`, which is plain random sampling. The other methods fit the weights by least
squares. `calibration.py` reproduces the Gram matrix of narrow rows exactly. For wide rows,
`matching.py` matches the Gram matrix of a random projection, and `aiming.py` matches the top-k SVD.
Those two share the solver in `greedy.py`.
"""
