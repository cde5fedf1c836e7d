"""Runs every mode in the simulator on one workload, and measures the trees that result."""
