"""A relay's layers, from its observation to what its link carries."""
