"""One module for each paper. Each has `run(quick)`, which prints its tables."""
