"""Strong and weak scaling studies, their reports, and the cost model."""
