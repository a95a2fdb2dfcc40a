"""Reduce a question about statistics or the long run to one about means at finite times, and read the answer back."""
