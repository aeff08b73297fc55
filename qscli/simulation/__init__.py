"""Advances one chain by a given amount and returns its record. It gives no verdicts."""
