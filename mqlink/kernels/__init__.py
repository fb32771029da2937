"""Numba kernels on plain arrays. They release the GIL and import nothing else of mqlink."""
