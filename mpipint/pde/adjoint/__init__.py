"""The adjoint of a price on one grid: the density of the paths that have not been exercised."""
