"""Capacities, cut-set bounds and the rates that CF, DF and lattices achieve, in closed form or nearly."""
