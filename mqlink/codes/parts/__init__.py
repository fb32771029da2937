"""What the families of codes share."""
