"""Axes, stencils and transfers between grids."""
