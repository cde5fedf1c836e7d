"""Runs a router on Linux: sockets, netlink and nftables around `protocol.router.Router`."""
