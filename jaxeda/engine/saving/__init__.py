"""Checkpoints, the identity of saved runs, and every rule about an older format."""
