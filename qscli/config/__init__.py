"""Flags and YAML become one validated, frozen specification."""
