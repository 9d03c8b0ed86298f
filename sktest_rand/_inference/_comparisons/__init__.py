"""The one path that compares two sides of an experiment, whichever family chose the rows."""
