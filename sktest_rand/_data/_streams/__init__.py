"""Tables that are read in parts."""
