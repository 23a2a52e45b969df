"""Passes over files and pipes: the one loop, the state that it can save, and what it makes."""
