"""Black-Scholes prices and implied volatilities for thousands of options at a time.

`price` spends nine tenths of a one-asset price in Python. Here whole arrays of options go through
compiled loops instead. An option that these cannot vouch for is left to `price`.
"""
