"""Networks as data, shared by the lab and the simulator. `load.load_topology` is the way in."""
