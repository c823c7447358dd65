"""What people do with many options: books, chains, implied volatilities and calibration."""
