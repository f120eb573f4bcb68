"""Runs whose objective is plain Python: the algorithm is compiled, and the loop is not."""
