"""Pictures of results, chains and calibrations. They need neither a screen nor MPI."""
