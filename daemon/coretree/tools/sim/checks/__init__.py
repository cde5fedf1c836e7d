"""What holds the simulated network to docs/guarantees.md."""
