"""Statistics under the draws, and their inversion."""
