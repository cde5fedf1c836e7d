"""Ethernet's numbers, as packet sockets meet them."""

ETHERNET_HEADER = 14
BROADCAST = b"\xff" * 6
ARP = 0x0806
# In place of an EtherType, for a socket that is to hear them all.
EVERY_PROTOCOL = 3
