"""The user's function: calling it, compiling it, and finding out which of the two is right."""
