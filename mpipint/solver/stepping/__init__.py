"""The sequential baseline."""
