"""The side that faces hosts: members, senders, and who serves each link."""
