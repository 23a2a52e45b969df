"""The one loop that reads blocks into a summary, with progress, stopping and workers."""
