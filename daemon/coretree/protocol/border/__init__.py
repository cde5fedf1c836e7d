"""Links to other networks: the proxy of RFC 4605, for a whole network and with several upstream links."""
