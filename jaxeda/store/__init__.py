"""Versioned files and locked folders. This package knows arrays and descriptions, not runs."""
