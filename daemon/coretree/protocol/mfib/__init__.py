"""The multicast forwarding information base: what the kernel is asked to do with data packets."""
