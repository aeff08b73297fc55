"""Pure functions that turn measurements into values, errors, peaks, fits and theories."""
