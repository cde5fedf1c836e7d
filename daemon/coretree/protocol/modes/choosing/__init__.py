"""Modes that choose one core for each group, from its members, its senders and a map of the network."""
