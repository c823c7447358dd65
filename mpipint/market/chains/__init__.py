"""Quotes, their checks, and their implied volatilities."""
