"""Time-sharing: what each part of a block is given, how the block is laid out, and how the parts are wired."""
