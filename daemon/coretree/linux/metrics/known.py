"""The labels whose series are 0 from the start, so that Prometheus sees the first rise of each."""

from dataclasses import fields

from coretree.protocol.common.settings import Limits

CONTROL_DROPS = "hosts_only", "malformed", "no_route", "nonsense", "replayed", "reverse_path", "unauthenticated"
# Those of docs/running/problems.md.
_KINDS = """
    accepts_unsigned bad_reload bad_source_flows capability_off channel_stuck choice_overdue control_blocked
    data_plane_overrun
    doubled_flows dropped_hosts_only dropped_malformed dropped_nonsense dropped_unauthenticated duplicate_filter_full
    duplicate_id firewall_bypassed forwarder_boundary forwarder_lacks_ipv6 forwarder_lacks_subnet fragmenter_overrun
    interface_down interfaces_failed join_without_source joins_refused kernel_updates_failed limit_qos_routers
    limit_subnets long_stalls mtu_mismatch needs_restart no_ipv6_next_hop no_route_to_source not_allowed_flows
    not_drained numbers_filtered older_igmp_router older_mld_router one_way_neighbor output_blocked overloaded
    peer_failed peer_mtu peer_silent plans_overdue qos_bound_unmet qos_no_room qos_sender_unmet returned_flows
    rival_router rollout_waiting roots_unreachable route_updates_failed sender_address_clash sends_refused
    settings_conflict source_mac_filtered source_not_advertised too_big_flows ttl_expired_flows unicast_off
    unprotected_flows unprotected_members upstream_cannot_name_sources upstream_querier_lost vxlan_checksums zone_split
    zone_unprotected
"""
PROBLEM_KINDS = (*_KINDS.split(), *(f"limit_{limit.name}" for limit in fields(Limits)))
