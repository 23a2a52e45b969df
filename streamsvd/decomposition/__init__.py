"""The SVD itself: exact for rows of modest width, and by a sketch and block Lanczos for wider."""
