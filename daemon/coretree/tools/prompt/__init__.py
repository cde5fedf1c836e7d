"""The prompt: what a lab's and the simulator's share, and the simulator's own."""
