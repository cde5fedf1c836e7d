"""What `show` can be asked. The command line needs the list too, so this imports nothing."""

VIEWS = (
    *("routes", "neighbors", "cores", "group", "members", "trees", "traffic"),
    *("counters", "interfaces", "upstream", "bypasses", "reservations", "status", "problems"),
)
