"""The sequential method: one time step after another."""
