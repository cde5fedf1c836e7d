"""A model of nftables, and of the Linux around it, that runs the daemon's ruleset with no root.

It follows nft(8) and the kernel, and knows nothing of how the rules are made. It refuses any word that it does not
know. The lab's tests run the same rules in a real kernel.
"""
