"""Runs: what they need, how they go from solve to solve, and their checkpoints."""
