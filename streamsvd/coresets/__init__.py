"""Coresets of arrays: the paper's two algorithms, and a stream for wide sparse rows."""
