"""Checks of input, the machine, and all that differs between versions of JAX."""
