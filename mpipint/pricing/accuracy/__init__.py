"""Choosing grids, and extrapolating from them, until a price meets its tolerance."""
