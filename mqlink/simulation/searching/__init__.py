"""Curves whose SNRs are chosen as their counts come in: thresholds and waterfalls."""
