"""Whole sweeps, on the threads of this process or on a cluster."""
