"""Shared settings as they go on the wire."""

import re

from coretree.protocol.common.settings import (
    ALPHA_RANGE,
    MAX_CORES,
    MODE_NAME,
    PLACEMENTS,
    SPREAD_COUNTS,
    SPREAD_WEIGHTS,
    GroupRange,
    Settings,
)
from coretree.wire.addresses import IPV4, IPV6, MULTICAST, Address, Prefix
from coretree.wire.messages import BackboneRow, Range6Row, RangeRow, SharedSettings

# So many fit in one message, even if each is of IPv6 and has a mode of its own.
MOST_RANGES = 1000


def to_message(settings: Settings) -> SharedSettings | None:
    """None if they do not fit."""
    if len(settings.groups) > MOST_RANGES:
        return None
    modes = sorted({each.mode for each in settings.groups})
    ranges = [(each.prefix, modes.index(each.mode)) for each in settings.groups]
    by_family = sorted(settings.groups, key=lambda each: each.prefix.family is IPV6)
    return SharedSettings(
        PLACEMENTS.index(settings.placement),
        settings.cores,
        settings.static_cores,
        tuple(BackboneRow(*edge) for edge in settings.backbone),
        # Rounded first as its checksum is.
        round(round(settings.alpha, 3) * 1000),
        " ".join(modes),
        tuple(RangeRow(*prefix, mode) for prefix, mode in ranges if prefix.family is IPV4),
        tuple(Range6Row(*prefix, mode) for prefix, mode in ranges if prefix.family is IPV6),
        placement_seed=settings.placement_seed,
        spread_counts=SPREAD_COUNTS.index(settings.spread_counts),
        spread_weights=SPREAD_WEIGHTS.index(settings.spread_weights),
        rates_kbps=tuple(each.rate_kbps for each in by_family) if settings.has_rates else (),
    )


def from_message(message: SharedSettings) -> Settings | None:
    """None if no router could have them. All other settings have their defaults."""
    modes, alpha = message.modes.split(), message.alpha_thousandths / 1000
    rows: list[RangeRow | Range6Row] = [*message.ranges, *message.ranges6]
    ranges = [(Prefix(Address(row.address), row.length), row.mode) for row in rows]
    rates = message.rates_kbps or [0] * len(ranges)
    is_sound = (
        message.placement < len(PLACEMENTS)
        and message.spread_counts < len(SPREAD_COUNTS)
        and message.spread_weights < len(SPREAD_WEIGHTS)
        and 0 < message.cores <= MAX_CORES
        and len(message.static_cores) <= MAX_CORES
        and all(core in message.static_cores for edge in message.backbone for core in edge)
        and ALPHA_RANGE[0] <= alpha <= ALPHA_RANGE[1]
        and all(re.fullmatch(MODE_NAME, name) for name in modes)
        and len(rates) == len(ranges) <= MOST_RANGES
        and all(_is_range(prefix) and mode < len(modes) for prefix, mode in ranges)
    )
    if not is_sound:
        return None
    return Settings(
        cores=message.cores,
        placement=PLACEMENTS[message.placement],
        static_cores=message.static_cores,
        backbone=tuple((edge.one, edge.other) for edge in message.backbone),
        alpha=alpha,
        placement_seed=message.placement_seed,
        spread_counts=SPREAD_COUNTS[message.spread_counts],
        spread_weights=SPREAD_WEIGHTS[message.spread_weights],
        groups=tuple(
            GroupRange(prefix, modes[mode], None, rate) for (prefix, mode), rate in zip(ranges, rates, strict=True)
        ),
    )


def _is_range(prefix: Prefix) -> bool:
    multicast = MULTICAST[prefix.family]
    return multicast.length <= prefix.length <= prefix.family.bits and multicast.holds(prefix.address)
