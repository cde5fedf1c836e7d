"""How much a data plane counts and remembers, and for how many seconds. Both planes keep to these."""

from coretree.protocol.hosts.drops import DropReason

REASONS = (
    *DropReason,
    "wrong_way",
    "boundary",
    "not_forwarder",
    "no_receivers",
    "source_filtered",
    "second_copy",
    "unfiltered",
)
DROP_COUNTERS = tuple(f"data_{reason}" for reason in REASONS)
# With those that only the plane `user` counts.
ALL_COUNTERS = (*DROP_COUNTERS, "data_malformed", "data_not_sent", "data_output_blocked", "data_overrun")
MOST_DROPPED_FLOWS = 256
SENDER_LASTS = 2
MOST_SPEAKERS, SPEAKER_LASTS = 256, 3
MOST_STATIONS = 4096
MOST_RAISED_FLOWS, MOST_RAISED_PACKETS = 16384, 131072
# A way outlasts its flow, or a packet that came just as both lapsed could seem to have come by another.
WAY_OUTLASTS_MS = 50
# Numbered packets. Some are remembered for longer, to notice copies that come after the window. To look for every one
# would cost 4% of the rate, so it is those whose number has none of these bits: one in eight, and four in a row, since
# flows that take turns share the numbers between them.
MOST_REMEMBERED = 2_000_000
UNSAMPLED_BITS = 0x1C
SAMPLES_A_SECOND, SAMPLES_AT_ONCE, SAMPLE_LASTS, MOST_SAMPLES = 200, 1000, 60, 16384
# Packet Too Big, which RFC 4443, 2.4 asks to limit.
ANSWERS_A_SECOND = 10
# A fingerprint takes in the ports, so many bytes at the start of the data, and blocks at these offsets. Video may begin
# with 188 bytes of padding. A block is the most that a rule can read at once, and older kernels refuse a rule that
# reads from over 255 bytes into the packet.
PORTS_SIZE = 4
FINGERPRINT_HEAD, FINGERPRINT_BLOCK, FURTHER_BLOCKS = 64, 16, (128, 188, 204)
