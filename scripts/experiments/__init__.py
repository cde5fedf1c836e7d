"""One module for each paper. Each has `run(quick, where)`, which prints its tables."""
