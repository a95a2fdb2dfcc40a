"""A guard for floating-point arithmetic."""

TINY = 1e-300  # added to a divisor that can be 0, and too small to change any other
