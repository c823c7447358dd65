"""What people do with many options: books and their risk, chains, and calibration."""
