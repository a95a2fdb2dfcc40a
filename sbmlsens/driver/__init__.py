"""Runs one method: its pilot, the rounds of samples, the stop rule, and the notes on the rows."""
