"""Quasistationary simulation of epidemics on networks."""
