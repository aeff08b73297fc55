"""The records that the other packages pass to each other: typed, frozen, and without I/O."""
