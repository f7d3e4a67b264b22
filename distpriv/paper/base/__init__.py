"""Clustering algorithms from the literature that the guarantees are built on, one to a file."""
