"""Fit a coreset to files and pipes: row ids, weighting, checkpoints and outputs."""
