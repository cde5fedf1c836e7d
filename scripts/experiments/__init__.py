"""The papers' experiments. Each paper's module has `run(quick, where)`, which prints its tables."""
