"""The ways to choose few rows from a pool, and to weigh them."""
