"""Tables of counts, read as long data."""
