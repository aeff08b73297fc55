"""One point: drives the kernel in chunks and decides when to stop."""
