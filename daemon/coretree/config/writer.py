"""Writes settings as a configuration file that `load_config` reads back."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from coretree.config.edge import EDGE_KEYS
from coretree.protocol.common.settings import InterfaceSettings, Limits, Settings, StaticGroup
from coretree.wire.addresses import Address, Prefix, dotted


def literal(value: Any) -> str:
    if isinstance(value, StaticGroup) and value.source:
        return f"{{ group = {literal(value.group)}, source = {literal(value.source)} }}"
    if isinstance(value, StaticGroup):
        return literal(value.group)
    if isinstance(value, Address | Prefix):
        return literal(str(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    # JSON's strings and numbers are TOML's too.
    return json.dumps(value, ensure_ascii=False)


def _lines(values: dict[str, Any]) -> list[str]:
    return [
        f"{key if key.isascii() and key.isidentifier() else literal(key)} = {literal(value)}"
        for key, value in values.items()
        if value is not None
    ]


def _unless(value: Any, default: Any) -> Any:
    """Keys that release 1.0.0 would refuse are written only when they matter."""
    return None if value == default else value


def _write_key(key: bytes, beside: Path) -> str:
    """Named by its content, so that no file changes under a daemon that is reading an earlier configuration."""
    path = beside.with_suffix(f".{hashlib.sha256(key).hexdigest()[:8]}.key")
    if not path.exists():
        path.touch(0o600)
        path.write_bytes(key)
    return path.name


def write_config(settings: Settings, path: Path) -> None:
    """Each key goes in a file of its own beside the configuration."""
    as_they_are = ("name", "control_socket", "hello_ms", "heartbeat_ms", "pd_hold_s", "igmp_query_s")
    of_cores = ("placement_seed", "spread_counts", "spread_weights")
    lines = _lines(
        {
            **{key: getattr(settings, key) for key in (*as_they_are, "placement", "alpha", "unmet_bound")},
            "router_id": settings.router_id and dotted(settings.router_id),
            "cores": [dotted(core) for core in settings.static_cores] or settings.cores,
            "backbone": [[dotted(core) for core in edge] for edge in settings.backbone] or None,
            "last_member_ms": _unless(settings.last_member_ms, Settings.last_member_ms),
            "unicast_routes": _unless(settings.unicast_routes, Settings.unicast_routes),
            "bypass": _unless(settings.bypass, Settings.bypass),
            "wildcard_above": _unless(settings.wildcard_above, Settings.wildcard_above),
            "drain": _unless(settings.drain, Settings.drain),
            "data_plane": _unless(settings.data_plane, Settings.data_plane),
            "delay_metric": _unless(settings.delay_metric, Settings.delay_metric),
            **{key: _unless(getattr(settings, key), getattr(Settings, key)) for key in of_cores},
            "metrics": settings.metrics,
            "control_group": settings.control_group,
            "key_file": _write_key(settings.key, path) if settings.key else None,
            "other_key_files": [_write_key(key, path) for key in settings.other_keys] or None,
            "accept_unsigned": _unless(settings.accept_unsigned, Settings.accept_unsigned),
        }
    )
    lines += ["", "[service_classes]", *_lines(settings.service_classes)]
    qos_groups = _unless(settings.limits.qos_groups, Limits.qos_groups)
    lines += ["", "[limits]", *_lines(asdict(settings.limits) | {"qos_groups": qos_groups})]
    for interface in settings.interfaces:
        newer = ("boundary", "igmp_version", "mld_version", "capacity_mbps", *EDGE_KEYS)
        added = {key: _unless(getattr(interface, key), getattr(InterfaceSettings, key)) for key in newer}
        lines += ["", "[[interface]]", *_lines(vars(interface) | added)]
    for peer in settings.peers:
        lines += ["", "[[peer]]", *_lines(vars(peer))]
    for prefix, mode, mode_file, rate_kbps in settings.groups:
        keys = {"range": str(prefix), "mode": mode_file or mode, "rate_mbps": rate_kbps / 1000 or None}
        lines += ["", "[[group]]", *_lines(keys)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
