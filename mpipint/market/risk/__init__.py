"""The value and the Greeks of a book of positions, in scenarios."""
