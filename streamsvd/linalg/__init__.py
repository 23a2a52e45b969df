"""Kernels on arrays. They know nothing of streams, files or coresets."""
