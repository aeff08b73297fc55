"""Advances one chain or probe by a given amount and returns its record, without judging it."""
