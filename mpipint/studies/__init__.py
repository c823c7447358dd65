"""Experiments with the solver: the paper's examples, seeded markets, and scaling studies."""
