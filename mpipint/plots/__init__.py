"""Pictures of results, chains, fits and scenarios. They need no screen, and only a fit's MPI."""
