"""The calls that choose an algorithm for the user."""
