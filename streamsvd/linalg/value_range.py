"""The range of magnitudes that a matrix's entries may have."""

# Sums of squares of larger values could overflow float64.
LARGEST_VALUE = 1e100
# Sums of squares of smaller values could lose digits to underflow.
SMALLEST_VALUE = 1e-140
