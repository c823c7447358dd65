"""The compiled loops. None of them communicates."""
