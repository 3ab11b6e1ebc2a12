"""Randomization tests and their intervals."""
