"""Pure functions on arrays: observables, errors, peaks and fits."""
