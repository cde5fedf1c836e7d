"""What holds the simulated network to docs/running/guarantees.md."""
