"""What people see of a run: its progress, its answer and its plot."""
