"""The long runs, whose results the notebooks display."""
