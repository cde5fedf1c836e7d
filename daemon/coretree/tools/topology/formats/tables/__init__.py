"""Rows of cells, which may be an edge list or an adjacency matrix. `choice` says which, and reads it."""
