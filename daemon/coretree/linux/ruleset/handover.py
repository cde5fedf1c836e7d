"""The rules by which one hello moves a link's hosts from a draining forwarder to its successor.

The set `claimed` holds an interface while the forwarder's last hello there has claimed the role.
"""

from collections.abc import Iterator, Mapping, Sequence

from coretree.linux.ruleset.syntax import NftTable, braces
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.entries import LinkHandover, LinkRules
from coretree.wire import packet

_MOST_HANDOVERS = 4096


def _field(offset: int, size: int = 1) -> str:
    return f"@th,{8 * (packet.UDP_HEADER_SIZE + offset)},{8 * size}"


def declare_claims(
    table: NftTable,
    devices: Sequence[Device],
    handovers: Mapping[str, LinkHandover],
    before: Mapping[str, LinkHandover],
) -> Iterator[str]:
    if new := [each.ifindex for each in devices if handovers.get(each.name) not in (None, before.get(each.name))]:
        yield table.dynamic_set("claimed", "type mark", _MOST_HANDOVERS, "24h")
        yield table.add("element", "claimed", braces(new))


def watching(device: Device, links: LinkRules, is_control: str) -> list[str]:
    """For control packets, both as they come and as they go."""
    if not (handover := links.handovers.get(device.name)):
        return []
    is_hello = f"{_field(packet.FLAGS_AT)} & {packet.HAS_ALIAS} == 0 {_field(packet.HELLO_TYPE_AT)} {packet.HELLO_TYPE}"
    is_forwarders = f"{is_control} {is_hello} {_field(packet.HELLO_MAC_AT, 6)} 0x{handover.mac.hex()}"
    return [
        f"{is_forwarders} {_field(packet.HELLO_CLAIM_AT)} {test} meta mark set {device.ifindex} "
        f"{verb} @claimed {{ meta mark }} meta mark set 0"
        for test, verb in (("== 0", "delete"), ("!= 0", "update"))
    ]


def turn_test(handover: LinkHandover, serves: bool) -> str:
    """Follows the interface's mark."""
    return "!= @claimed" if handover.is_successor == serves else "@claimed"
