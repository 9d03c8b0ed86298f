"""The variance of influence values, and the large-sample tests that are built on it."""
