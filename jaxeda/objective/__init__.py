"""The user's problem: its function and constraints, called as plain Python or compiled."""
