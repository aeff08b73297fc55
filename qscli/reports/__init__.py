"""Results as tables and as text for people, for both the commands and the Python functions."""
