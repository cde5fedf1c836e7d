"""Runs a router on Linux: sockets, netlink and a data plane around `protocol.router.Router`."""
