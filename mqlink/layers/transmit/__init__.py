"""The transmitter's layers, from code bits to the signal, and their inverses."""
