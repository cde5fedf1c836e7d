"""Observations of a stored capture, through `decode`, scapy and Wireshark."""

import json
from functools import partial
from xml.etree import ElementTree

from support.wireshark import tshark

_SCAPY = """
import json, sys
from scapy.all import rdpcap, Packet
from coretree.capture import LAYERS, Coretree

def plain(value):
    if isinstance(value, Packet):
        names = [field.name for field in value.fields_desc]
        return {"layer": value.name, **{name: plain(value.getfieldval(name)) for name in names}}
    if isinstance(value, list):
        return list(map(plain, value))
    return value.hex() if isinstance(value, bytes) else value if isinstance(value, str | None) else int(value)

packets = [packet[Coretree] for packet in rdpcap(sys.argv[1]) if Coretree in packet]
layers = {name: {field.name: True for field in layer.fields_desc} for name, layer in LAYERS.items()}
print(json.dumps({"layers": layers, "packets": list(map(plain, packets))}))
"""


def decode(bench):
    def times(*options):
        return [record["time"] for record in bench.build.json("decode", bench.inputs / "lab.pcap", *options)]

    with (bench.inputs / "lab.pcap").open("rb") as pipe:
        piped = json.loads(bench.build.run_alone("decode", "-", "--type", "segment", "--json", stdin=pipe))
    return {
        "records": bench.build.json("decode", bench.inputs / "lab.pcap"),
        "segments from a pipe": [record["fields"] for record in piped],
        "by type": times("--type", "join,prune", "--type", "igmp"),
        "by router": times("--router", "C", "--topology", "example"),
        "by group": times("--group", "239.6.0.1"),
    }


def other_captures(bench):
    """Those that other programs wrote: in pcapng, with VLAN tags, or cut short."""
    return {path.name: bench.build.json("decode", path) for path in sorted((bench.inputs / "captures").iterdir())}


def scapy(bench):
    (bench.scratch / "C-E.pcap").symlink_to(bench.inputs / "lab.pcap")
    example = (bench.inputs / "printed/inspecting-1.txt").read_text()
    *printed, found = bench.build.python(example + _SCAPY, "C-E.pcap", cwd=bench.scratch).splitlines()
    return {"the example prints": [line for line in printed if line.startswith("10.")], **json.loads(found)}


def wireshark(bench):
    """Each field's bytes in each packet, since how they are shown varies with Wireshark's version."""
    read = partial(tshark, bench.build.run("dissector"), bench.inputs / "lab.pcap")
    packets = []
    for packet in ElementTree.fromstring(read("-Y", "coretree", "-T", "pdml")):
        fields = {}
        for field in packet.iter("field"):
            if field.get("name").startswith("coretree."):
                fields.setdefault(field.get("name"), []).append(field.get("value"))
        packets.append({name: " ".join(values) for name, values in fields.items()})
    shown = "coretree.join.groups == 239.1.0.1 or coretree.type == 9"
    return {"packets": packets, shown: read("-Y", shown, "-T", "fields", "-e", "frame.number").split()}
