"""Links as a sweep sees them: their sizes, their keys, and a way to run a batch."""
