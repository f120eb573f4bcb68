"""Finding out whether a function can be compiled, and what it depends on."""
