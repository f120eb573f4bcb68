"""What is kept of the calls on the host: their log, its file, and points that are known."""
