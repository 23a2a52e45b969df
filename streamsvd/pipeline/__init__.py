"""What `svd`, `coreset` and `transform` do, without Click, and the files that they write."""
