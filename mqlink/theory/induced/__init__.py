"""The channels that a quantizer or a lattice induces between a symbol and what its receiver sees."""
