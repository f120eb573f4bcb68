"""What passes between the engine and an algorithm."""
