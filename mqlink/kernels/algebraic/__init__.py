"""BCH and Reed-Solomon codes over finite fields."""
