"""Where a search may go: `Space`, and a file for each kind of it."""
