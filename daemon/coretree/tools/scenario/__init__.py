"""Faults, traffic and expectations, run alike on the lab and the simulator."""
