"""The store of counts, and what reads it: resuming, merging and replaying runs."""
