"""Asking for any number of points, and telling them in any order. Its models are in NumPy."""
