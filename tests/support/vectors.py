"""One example of each message: its bytes, written out from docs/internals/wire-format.md, and what they mean.

A field of a record or of a list's rows is named after both, and a list gives all its values.
"""

A, C, E, H, GROUP = "10.255.0.1", "10.255.0.3", "10.255.0.5", "10.255.0.8", "239.1.2.3"
HEADER = bytes.fromhex("4354 01 00 0aff0005 11223344 0000000000000102 00000007")
TREE_HEX = "0aff0005 00000009 0aff0003 01"
TREE = {"tree.issuer": E, "tree.generation": 9, "tree.root": C, "tree.kind": 1}
PLAN = {"id.issuer": E, "id.generation": 9}
LABEL = "c6:01:02:03:04:05"
SELECTION = {"group": GROUP, "serial": 6, "standby": A, "cores": [C, H], "mode": 42}
ROUND = {"session": 0x11223344, "round": 2}
JOIN_HEX = f"001d {TREE_HEX} c60102030405 0002 ef010203 e0000100"
JOIN = {**TREE, "label": LABEL, "groups": [GROUP, "224.0.1.0"]}
FLOWS_HEX = f"001d {TREE_HEX} c60102030405 0001 ef010203 0a010102"
FLOWS = {**TREE, "label": LABEL, "flows.group": [GROUP], "flows.source": ["10.1.1.2"]}
HOP_HEX = "0a000101 0aff0003 0a000102 0000000000000fa0 0000000000001f40"
HOP = {"address": "10.0.1.1", "neighbor": C, "neighbor_address": "10.0.1.2", "up_kbps": 4000, "down_kbps": 8000}

VECTORS = {
    "Hello": (
        "01 0023 000000c8 020000000001 01 00 00 0001 00000001 00000002 00000003 0002 c389 000000fa",
        {"interval_ms": 200, "mac": "02:00:00:00:00:01", "forwarder": 1, "probe": 0, "goodbye": 0}
        | {"heard.session": [1], "heard.token": [2], "heard.echo": [3], "router_name": "É", "overload_ms": 250},
    ),
    "Ack": ("02 0008 00000010 00000005", {"expected": 16, "beyond": 5}),
    "Segment": ("03 0004 00000010", {"number": 16}),
    "Routes": (
        "04 002c 0002 0aff0001 00000002 0000003c 0aff0003 0aff0008 00000000 ffffffff 00000000 0002 000007d0 00011170",
        {"routes.router": [A, H], "routes.seq": [2, 0], "routes.cost": [60, 2**32 - 1], "routes.via": [C, "0.0.0.0"]}
        | {"delays_us": [2000, 70_000]},
    ),
    "SeqRequest": ("05 000a 0001 0aff0001 00000003", {"requests.router": [A], "requests.seq": [3]}),
    "Advert": (
        "06 0040 0aff0005 00000002 11223344 0000003c 00000028 00 0002 00000001 00000002 0001 0a010500 18 0001 45"
        " 00011170 0001 fd000001000500000000000000000000 40",
        {"origin": E, "version": 2, "session": 0x11223344, "pd": 60, "scope": 40, "repair": 0, "settings": [1, 2]}
        | {"subnets.address": ["10.1.5.0"], "subnets.length": [24], "router_name": "E", "round_trip_us": 70_000}
        | {"subnets6.address": ["fd00:1:5::"], "subnets6.length": [64]},
    ),
    "Inventory": (
        "07 000e 0001 0aff0001 00000002 00000003",
        {"adverts.origin": [A], "adverts.version": [2], "adverts.session": [3]},
    ),
    "AdvertRequest": ("08 000a 0002 0aff0001 0aff0003", {"origins": [A, C]}),
    "CoreDown": ("09 000c 0aff0005 00000004 0aff0003", {"core": E, "seq": 4, "witness": C}),
    "Plan": (
        "0a 005c 0aff0005 00000009 0001 0aff0003 00000046 0aff0005 0001 0aff0005 00 0001 0aff0008 0002 0001 0000002a"
        " 0001 0aff0001 0aff0003 0a000102 0aff0008 0a000202 0aff0005 01 0000007d 000005dc"
        " 0001 0aff0001 000005aa 00000578",
        {**PLAN, "cores.router": [C], "cores.pd": [70], "cores.toward": [E], "trees.root": [E], "trees.kind": [0]}
        | {"priorities.router": [H], "priorities.priority": [2], "capabilities": [42]}
        | {"parents.router": [A], "parents.blue": [C], "parents.blue_address": ["10.0.1.2"], "parents.red": [H]}
        | {"parents.red_address": ["10.0.2.2"], "parents.depends_on": [E], "parents.by_one_link": [1]}
        | {"window_ms": 125, "mtu": 1500, "narrow.router": [A], "narrow.blue": [1450], "narrow.red": [1400]},
    ),
    "PlanInForce": ("0b 0008 0aff0005 00000009", PLAN),
    "PlanDropped": ("0c 0008 0aff0005 00000009", PLAN),
    "SharedSettings": (
        "1d 0049 02 02 0002 0aff0001 0aff0003 0001 0aff0001 0aff0003 09c4 0003 716f73"
        " 0001 ef010000 10 0000 0001 ff050000000000000000000000000000 20 0000 0007 01 02 0002 00000fa0 00000000",
        {"placement": 2, "cores": 2, "static_cores": [A, C], "backbone.one": [A], "backbone.other": [C]}
        | {"alpha_thousandths": 2500, "modes": "qos"}
        | {"ranges.address": ["239.1.0.0"], "ranges.length": [16], "ranges.mode": [0]}
        | {"ranges6.address": ["ff05::"], "ranges6.length": [32], "ranges6.mode": [0]}
        | {"placement_seed": 7, "spread_counts": 1, "spread_weights": 2, "rates_kbps": [4000, 0]},
    ),
    "Attach": (
        f"0d 0023 {TREE_HEX} c60102030405 00000002 ff 0000000000000007 01 00 02",
        {**TREE, "label": LABEL, "need": 2, "stage": 255, "laid": 7, "repair": 1, "ready": 0, "way_out": 2},
    ),
    "Accept": (
        f"0e 0029 {TREE_HEX} c60102030405 c60a0b0c0d0e 00000002 0000000000000007 00 00 01 01",
        {**TREE, "child_label": LABEL, "label": "c6:0a:0b:0c:0d:0e", "seq": 2, "laid": 7}
        | {"rooted": 0, "trunk": 0, "live": 1, "hands_over": 1},
    ),
    "Detach": (f"0f 000e {TREE_HEX} 01", {**TREE, "placed": 1}),
    "Join": (f"10 {JOIN_HEX}", JOIN),
    "Prune": (f"11 {JOIN_HEX}", JOIN),
    "Routed": ("12 0011 0aff0003 0aff0005 1000 20 0004 000000c8", {"destination": C, "source": E, "hops_left": 4096}),
    "Measure": (
        "13 0016 fffffffe 000005dc 0001 11223344 000f4240 000000fa",
        {"sent_us": 2**32 - 2, "mtu": 1500}
        | {"echoes.session": [0x11223344], "echoes.sent_us": [1_000_000], "echoes.held_us": [250]},
    ),
    "Piece": ("14 000b 00000010 01 03 0003 abcdef", {"segment": 16, "index": 1, "count": 3, "data": "abcdef"}),
    "Handover": (f"15 0017 {TREE_HEX} c60102030405 00000102", {**TREE, "label": LABEL, "seq": 258}),
    "ZoneEntry": (
        f"16 001a {TREE_HEX} efff0000 10 0aff0001 00000102",
        {**TREE, "scope.address": "239.255.0.0", "scope.length": 16, "router": A, "serial": 258},
    ),
    "Boundary": ("17 0007 0001 efff0000 10", {"scopes.address": ["239.255.0.0"], "scopes.length": [16]}),
    "RootLost": (f"18 0011 {TREE_HEX} 0a000102", {**TREE, "port": "10.0.1.2"}),
    "LinkLocal": ("19 0014 fe800000000000000000000000000007 0a000102", {"address": "fe80::7", "port": "10.0.1.2"}),
    "JoinFlows": (f"1a {FLOWS_HEX}", FLOWS),
    "PruneFlows": (f"1b {FLOWS_HEX}", FLOWS),
    "Lane": (f"1c 0014 {TREE_HEX} c60102030405 02", {**TREE, "label": LABEL, "state": 2}),
    "Confirm": (f"1e 0018 {TREE_HEX} c60102030405 00000102 01", {**TREE, "label": LABEL, "number": 258, "answer": 1}),
    "Heartbeat": ("20 0004 000000c8", {"interval_ms": 200}),
    "Replan": ("21 0004 00000009", {"generation": 9}),
    "Table": (
        "22 002f 11223344 00000001 0001 0aff0003 0001 0aff0001 0000003c 0aff0003 01 0001 efff0000 10"
        " 0001 00000014 000009c4 01",
        {"session": 0x11223344, "version": 1, "neighbors": [C]}
        | {"routes.router": [A], "routes.cost": [60], "routes.via": [C]}
        | {"holding": 1, "boundaries.address": ["239.255.0.0"], "boundaries.length": [16]}
        | {"links.cost": [20], "links.capacity_kbps": [2500], "has_hosts": 1},
    ),
    "TableAck": ("23 0004 00000001", {"version": 1}),
    "Adjacencies": (
        "24 0023 11223344 00000001 0001 0a000101 0aff0003 0a000102 0000000a 000007d0 000005dc 01",
        {"session": 0x11223344, "version": 1, "links.address": ["10.0.1.1"], "links.neighbor": [C]}
        | {"links.neighbor_address": ["10.0.1.2"], "links.cost": [10], "links.delay_us": [2000], "links.mtu": [1500]}
        | {"follows_narrow": 1},
    ),
    "AdjacenciesAck": ("25 0004 00000001", {"version": 1}),
    "Register": (
        "28 001b ef010203 00000005 00000053 02 01 00000006 01 0000002a 00000003",
        {"group": GROUP, "revision": 5, "bound_ms": 83, "interfaces": 2, "sender": 1, "active": 6, "disputed": 1}
        | {"mode": 42, "other_sources": 3},
    ),
    "Registered": ("29 000c ef010203 00000005 0000002a", {"group": GROUP, "revision": 5, "mode": 42}),
    "Roster": (
        "2a 0019 ef010203 00000006 0001 0aff0003 00000042 01 0001 0aff0001",
        {"group": GROUP, "serial": 6, "senders": [A]}
        | {"members.router": [C], "members.bound_ms": [66], "members.interfaces": [1]},
    ),
    "Covers": (
        "2b 0016 ef010203 00000006 0002 0aff0003 0aff0008 0002 0302",
        {"group": GROUP, "serial": 6, "candidates": [C, H], "bitmaps": "0302"},
    ),
    "CoversAck": ("2c 0008 ef010203 00000006", {"group": GROUP, "serial": 6}),
    "Selected": ("2d 001a ef010203 00000006 0aff0001 0002 0aff0003 0aff0008 0000002a", SELECTION),
    "Activate": (
        "2e 001e ef010203 00000006 0aff0001 0002 0aff0003 0aff0008 00000009 0000002a",
        {**SELECTION, "instance": 9},
    ),
    "Wants": (
        "2f 001d 11223344 00000002 00000003 0001 ef010203 01 0001 ef010203 0a010102",
        {**ROUND, "number": 3, "groups.group": [GROUP], "groups.excludes": [1]}
        | {"sources.group": [GROUP], "sources.source": ["10.1.1.2"]},
    ),
    "Claims": (
        "30 0034 11223344 00000002 00000003 00 0001 01 00000004"
        " ff050000000000000000000000000000 ff050000000000000000000000010002",
        {**ROUND, "number": 3, "more": 0, "claims.tier": [1], "claims.rank": [4]}
        | {"claims.first": ["ff05::"], "claims.last": ["ff05::1:2"]},
    ),
    "Room": (
        "32 0031 11223344 00000001 01 0001 0a000101 0aff0003 0a000102 000007d0 00002710"
        " 0001 0a000101 ef010203 0000000000000fa0",
        {"session": 0x11223344, "version": 1, "drains": 1, "links.address": ["10.0.1.1"], "links.neighbor": [C]}
        | {"links.neighbor_address": ["10.0.1.2"], "links.delay_us": [2000], "links.capacity_kbps": [10_000]}
        | {"promises.address": ["10.0.1.1"], "promises.owner": [GROUP], "promises.kbps": [4000]},
    ),
    "RoomAck": ("33 0004 00000001", {"version": 1}),
    "Paths": (
        "34 0049 ef010203 00000006 0aff0001 0002 0aff0003 0aff0008 01 0aff0003 01 0001 0aff0008 0003 02"
        f" 0002 0001 0000 0001 {HOP_HEX}",
        {"group": GROUP, "serial": 6, "standby": A, "cores": [C, H], "core": C, "unmet": 1, "lengths": [1, 0]}
        | {"arrangement": 1, "senders.router": [H], "senders.hosts": [3], "senders.unmet": [2]}
        | {f"hops.{key}": [each] for key, each in HOP.items()},
    ),
    "Reserve": (
        f"35 0045 {TREE_HEX} c60102030405 00000002 ff 0000000000000000 00 01 00 ef010203 0001 {HOP_HEX}",
        {**TREE, "label": LABEL, "need": 2, "stage": 255, "laid": 0, "repair": 0, "ready": 1, "way_out": 0}
        | {"group": GROUP}
        | {f"path.{key}": [each] for key, each in HOP.items()},
    ),
    "BorderAck": ("31 000c 11223344 00000002 00000004", {**ROUND, "count": 4}),
    "Proposal": (
        "3c 0014 ef010203 00000006 0aff0003 00000009 0000002a",
        {"group": GROUP, "serial": 6, "core": C, "instance": 9, "mode": 42},
    ),
    "Misplaced": (f"3d 000d {TREE_HEX}", TREE),
    "OwnLinks": (
        "40 0022 11223344 00000003 0001 00000007 00000008 0aff0003 00000009 00000014 000005dc",
        {"session": 0x11223344, "version": 3, "links.token": [7], "links.their_token": [8], "links.neighbor": [C]}
        | {"links.ifindex": [9], "links.cost": [20], "links.mtu": [1500]},
    ),
    "OwnLinksAck": ("41 0004 00000003", {"version": 3}),
    "WaysRound": (
        "42 0019 11223344 00000003 0001 00000007 02 0002 00000009 0000000a",
        {"session": 0x11223344, "version": 3, "ways.token": [7], "ways.length": [2], "hops": [9, 10]},
    ),
    "WaysRoundAck": ("43 0004 00000003", {"version": 3}),
    "BypassRequest": (
        "44 0016 0102 00000007 00000005 0001 0aff0001 0001 0000000a",
        {"head": 258, "token": 7, "serial": 5, "routers": [A], "hops": [10]},
    ),
    "BypassReply": ("45 000e 0102 0304 0002 0aff0001 0aff0003", {"request": 258, "head": 772, "routers": [A, C]}),
    "BypassEnd": ("46 0003 0102 01", {"request": 258, "onward": 1}),
    "Relayed": ("47 000b 0102 00 00000006 0002 abcd", {"request": 258, "onward": 0, "segment": 6, "data": "abcd"}),
    "Wildcard": (f"48 0014 {TREE_HEX} c60102030405 01", {**TREE, "label": LABEL, "joined": 1}),
}

GROUP6, GROUP6_HEX = "ff05::1:2", "ff050000000000000000000000010002"
# One for each way in which a message holds such an address.
WIDE_VECTORS = {
    "Join": (f"90 0025 {TREE_HEX} c60102030405 0001 {GROUP6_HEX}", {**TREE, "label": LABEL, "groups": [GROUP6]}),
    "JoinFlows": (
        f"9a 0035 {TREE_HEX} c60102030405 0001 {GROUP6_HEX} fd000001000100000000000000000002",
        {**TREE, "label": LABEL, "flows.group": [GROUP6], "flows.source": ["fd00:1:1::2"]},
    ),
    "ZoneEntry": (
        f"96 0026 {TREE_HEX} ff050000000000000000000000000000 10 0aff0001 00000102",
        {**TREE, "scope.address": "ff05::", "scope.length": 16, "router": A, "serial": 258},
    ),
    "Registered": (f"a9 0018 {GROUP6_HEX} 00000005 0000002a", {"group": GROUP6, "revision": 5, "mode": 42}),
}

# The last field of these, and its size above. Release 1.0.0 sends them without it.
OPTIONAL = {
    "Hello": ("overload_ms", 4),
    "Routes": ("delays_us", 10),
    "Advert": ("round_trip_us subnets6", 23, 19),
    "Register": ("disputed mode other_sources", 9, 8, 4),
    "Registered": ("mode", 4),
    "Selected": ("mode", 4),
    "Activate": ("instance mode", 8, 4),
    "Table": ("holding boundaries links has_hosts", 19, 18, 11, 1),
    "Plan": ("capabilities parents window_ms mtu narrow", 55, 49, 22, 18, 14),
    "SharedSettings": ("placement_seed spread_counts spread_weights rates_kbps", 14, 12, 11, 10),
    "Adjacencies": ("follows_narrow", 1),
    "Attach": ("way_out", 1),
    "Accept": ("hands_over", 1),
}


def without_optional(name):
    (text, meaning), (field, size, *_) = VECTORS[name], OPTIONAL[name]
    data = bytes.fromhex(text)
    shorter = data[:1] + (len(data) - 3 - size).to_bytes(2) + data[3:-size]
    return shorter.hex(), {key: value for key, value in meaning.items() if key.partition(".")[0] not in field.split()}
