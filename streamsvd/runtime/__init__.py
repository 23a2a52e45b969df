"""Safe files, compiling, threads, workers and clusters."""
