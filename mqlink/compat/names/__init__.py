"""The tables of old names, one for each part of mqlink."""

from mqlink.compat.names import channels, codes, kernels, layers, schemes, simulation

TABLES = [part.RENAMES for part in (kernels, channels, layers, codes, schemes, simulation)]
