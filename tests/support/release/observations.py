"""Every observation, by what it needs. Each takes a Bench and returns JSON that should hold in later releases."""

from support.release import capture, commands, daemon, files, python_api

NEEDING_NOTHING = (
    *(commands.flags, commands.sim, commands.compare, commands.topologies),
    *(daemon.checked_configurations, files.wiring, files.simulated_topologies, files.scenarios),
    *(capture.decode, capture.scapy, python_api.signatures, python_api.added_mode),
)
NEEDING_TSHARK = (capture.wireshark,)
NEEDING_ROOT = (
    *(commands.lab, commands.demo, daemon.every_key, files.built_topologies),
    *(python_api.lab_calls, python_api.plain_mininet, python_api.pytest_fixture),
)
