"""The range of magnitudes that a matrix's entries may have."""

# Sums of squares of larger values could overflow, and those of smaller ones lose digits.
LARGEST_VALUE = 1e100
SMALLEST_VALUE = 1e-140
