"""Networks as data, shared by the lab and the simulator. `load` is the way in."""
