"""The machinery behind `theory.finite_length`: a block's channel, its exact bounds, and their saddlepoint forms."""
