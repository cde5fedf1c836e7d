"""The papers' experiments. Each has a module with `run(quick, where)`, which prints its tables."""
