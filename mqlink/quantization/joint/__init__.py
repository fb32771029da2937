"""Relays that all serve every use without knowing any gain, and the receiver that combines them with its antennas."""
