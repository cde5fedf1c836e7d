"""Has a release's lab make a capture, and keeps a few packets of each kind."""

import json

from scapy.all import rdpcap, wrpcap

_EVENTFUL = """
0 join hD hF hG 239.1.0.1
0 join hD hF hG 239.5.0.1
0 join hD hF hG 239.6.0.1
0.5 stream hA 239.1.0.1 rate=5
0.5 stream hA 239.6.0.1 rate=5
2 leave hD 239.1.0.1
3 kill E
5 loss all 30% control
5 restart E
7 partition A B D
9 heal
9 restart B
10 cost C E 90
11 restart C
12 stop H
14 end
"""

_DUAL_STACK = """
0 join hA hC both ff05::1:1
0 join hA hC ff05::6:1
0 join hC 239.9.0.1
0 join hC 239.255.0.1
0 join hC 232.1.1.1 source=hA
0 join hC ff3e::1:1 source=hA
0.5 stream hA ff05::1:1 rate=5
0.5 stream hA ff05::6:1 rate=5
0.5 stream hA 239.9.0.1 rate=5
0.5 stream hA 232.1.1.1 rate=5
2 leave hC ff05::1:1
2 leave hC ff3e::1:1
3 down A C
4 heal
6 leave hC 232.1.1.1
7 kill C
9 end
"""


def _kinds(record):
    """A message counts anew for each field that it fills, so that every kind of row is seen, in each family."""
    fields = {"": True, **record["fields"]}
    kind = f"{record['type']} {fields.get('inner', {}).get('type', '')}".strip()
    return {(kind, key, "::" in str(value)) for key, value in fields.items() if value}


def record_capture(bench):
    build, _, inputs, scratch = bench
    (scratch / "eventful.txt").write_text(_EVENTFUL)
    (scratch / "keyed.txt").write_text("0 end")
    for name, options in (("eventful", []), ("keyed", ["--set", f"key_file={json.dumps(str(inputs / 'secret.txt'))}"])):
        run = ("--scenario", scratch / f"{name}.txt", "--capture", scratch / name)
        build.run_alone("lab", inputs / "shipped/topologies/six-modes.toml", *run, *options)
    (scratch / "dual.txt").write_text(_DUAL_STACK)
    run = ("--ip", "dual", "--scenario", scratch / "dual.txt", "--capture", scratch / "dual")
    build.run_alone("lab", inputs / "dual-stack.toml", *run)
    kept, seen = [], set()
    links = [*scratch.glob("eventful/*"), *scratch.glob("dual/*")]
    for path in sorted(links, key=lambda path: (path.stem != "C-E", path)):
        packets = {round(float(packet.time), 6): packet for packet in rdpcap(str(path))}
        for record in build.json("decode", path):
            if not _kinds(record) <= seen:
                seen |= _kinds(record)
                kept.append(packets[round(record["time"], 6)])
    kept += [packet for packet in rdpcap(str(scratch / "keyed/C-E.pcap")) if "UDP" in packet][:2]
    by_time = {float(packet.time): packet for packet in kept}
    wrpcap(str(inputs / "lab.pcap"), [by_time[time] for time in sorted(by_time)])
    print("The capture has", *sorted({kind for kind, *_ in seen}))
