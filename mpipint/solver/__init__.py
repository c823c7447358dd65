"""Solvers of discrete obstacle problems. Nothing here knows any finance."""
