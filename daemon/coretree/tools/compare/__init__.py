"""Runs every mode in the simulator on the same workloads, and measures the trees that result."""
