"""One job from start to `Result`: the loop, chunks, devices and checkpoints."""
