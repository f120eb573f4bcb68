"""Array helpers, random draws, packed bits, and control flow under `vmap`."""
