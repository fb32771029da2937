"""What every layer builds on, and the layers that belong to no one terminal."""
