"""The order in which the daemon carries out a step, with stand-ins for the kernel and the sockets."""

import asyncio
import math
from unittest.mock import Mock

import pytest

from coretree.linux import daemon
from coretree.protocol.common.settings import Settings
from coretree.protocol.mfib.entries import NO_ENTRIES
from coretree.protocol.mfib.table import MfibUpdate
from coretree.protocol.router import Actions


@pytest.mark.parametrize(("install_first", "order"), [(True, ["install", "send"]), (False, ["send", "install"])])
async def test_packets_leave_first_unless_they_vouch_for_the_table(install_first, order, monkeypatch):
    done = []
    dataplane = Mock(sync=lambda update: done.append("install"))
    attachments = Mock(send=lambda control, igmp: done.append("send"), update=list, failures={})
    stand_ins = {"DataPlane": dataplane, "Attachments": attachments, "RouteKeeper": Mock(), "Surroundings": Mock()}
    for name, stand_in in stand_ins.items():
        monkeypatch.setattr(daemon, name, Mock(return_value=stand_in))
    actions = Actions(MfibUpdate(NO_ENTRIES, {}, install_first), [], [], [])
    router = Mock(step=lambda: actions, deadline=math.inf, settings=Settings())
    # Any input is followed by a step.
    daemon.Daemon(router, Mock(addressed=[]), Mock(), Mock()).reload(Mock())
    await asyncio.sleep(0)
    assert done == order
