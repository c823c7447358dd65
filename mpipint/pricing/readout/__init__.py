"""From a solved grid to the price, the Greeks, the surface and the exercise boundary."""
