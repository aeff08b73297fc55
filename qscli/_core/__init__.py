"""Modules compiled from csrc/."""
