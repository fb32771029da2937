"""The encoder and the list decoder of polar codes."""
