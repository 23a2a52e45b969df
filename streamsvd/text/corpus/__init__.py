"""The sparse bag-of-words matrix: how it is stored, built from a dump, and made up."""
