"""The receiver's layers, from what it has to LLRs."""
