"""Contracts and market models: validated values, with no grids, MPI or PETSc."""
