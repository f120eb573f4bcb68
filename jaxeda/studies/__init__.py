"""Many jobs: sweeps, their results, and Dask."""
