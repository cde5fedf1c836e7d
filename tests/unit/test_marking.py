"""Both data planes write each oif's DSCP into its copy, and leave the rest of the header as it was."""

import pytest

from coretree.protocol.mfib.entries import Oif
from support.netfilter.packets import Packet, frame
from support.rules_bench import V4, V6, branch_from, branch_to, own_mac


# The first word of a header with AF41 and both bits of ECN, and of one with EF or with 0 in place of AF41.
@pytest.mark.parametrize(
    ("ip", "af41", "ef", "default"), [(V4, "458b", "45bb", "4503"), (V6, "68bf", "6bbf", "603f")], ids=["ipv4", "ipv6"]
)
def test_each_copy_has_the_dscp_of_its_oif(new_bench, ip, af41, ef, default):
    bench = new_bench(ip)
    bench.install({branch_from("a"): [Oif("lan"), branch_to("b", dscp=46), Oif("lan2", dscp=0)]})
    arriving = Packet(bytearray(frame(own_mac("a"), branch_from("a").label, bytes.fromhex(af41) + ip.packet()[2:])))
    if ip is V4:
        arriving.mend_checksum()
    sent = bench.kernel.receive("a", bytes(arriving.data)).sent
    assert {name: packet.ip[:2].hex() for name, packet in sent} == {"lan": af41, "b": ef, "lan2": default}
    assert all(packet.is_sound and packet.ip[12:] == arriving.ip[12:] for _, packet in sent)
