"""Builds the site from the notebooks, and checks it. It needs Quarto, and no Python package."""
