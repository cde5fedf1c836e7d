"""What a router says, and does, as the others' adverts gain and lose capabilities."""

import zlib

from coretree.protocol.common.settings import GroupRange, InterfaceSettings, Settings
from coretree.protocol.modes import MODES
from coretree.wire.addresses import Address, Group, Prefix, dotted
from coretree.wire.messages import Advert
from support.hub import GROUP, LINKS, ME, A, B, Hub, costing, device


def advertise(spoke, version, *names):
    codes = (zlib.crc32(name.encode()) for name in names)
    spoke.advertise(version=version, settings=(*Settings().fingerprints.values(), *codes))


def ranked(*routers):
    hub = Hub(hello_ms=1000, interfaces=tuple(InterfaceSettings(link) for link in "ab"))
    spokes = [hub.meet(router) for router in routers]
    for spoke in spokes:
        spoke.offer(spoke.id, 0)
        advertise(spoke, 1, "standby", "ipv6")
    hub.wait(0.5)
    return hub, *spokes


def test_each_router_that_newly_lacks_a_capability_is_logged_and_so_is_its_return():
    hub, a, b = ranked(A, B)
    warnings = []
    for version, (spoke, names) in enumerate([(a, []), (a, []), (b, []), (a, ["standby"]), (b, ["standby"])], 2):
        assert hub.logged("standby is on") == 0
        advertise(spoke, version, *names)
        warnings.append(hub.logged("standby is off"))
    assert warnings == [1, 1, 2, 2, 2]
    assert hub.logged("standby is on") == 1


def test_the_entries_are_drawn_again_only_when_a_capability_comes_on_or_goes_off():
    hub, a, b = ranked(A, B)
    redrawn = []
    for version, (spoke, names) in enumerate(
        [(a, []), (b, []), (a, ["standby"]), (b, ["standby"]), (b, ["standby"])], 2
    ):
        hub.updates.clear()
        advertise(spoke, version, *names)
        redrawn.append(bool(hub.updates))
    assert redrawn == [True, False, False, True, False]


def test_ipv6_counts_only_once_some_router_wants_it():
    hub, a = ranked(A)
    advertise(a, 2, "standby")
    assert hub.logged("ipv6 is off") == 0
    advertise(a, 3, "standby", "wants ipv6")
    assert hub.logged("ipv6 is off") == 1


def test_a_router_advertises_again_when_ipv6_comes_on_since_its_subnets_may_have_been_stripped():
    _, a = ranked(A)
    advertise(a, 2, "wants ipv6")
    repeats = []
    for version, names in enumerate((["standby"], ["standby", "ipv6"]), 3):
        a.take(Advert)
        advertise(a, version, *names)
        repeats.append([advert.origin for advert in a.take(Advert)])
    assert repeats == [[], [ME]]


def test_a_router_that_comes_to_want_ipv6_finds_who_lacks_it_among_the_adverts_that_it_holds():
    hub, a, _ = ranked(A, B)
    advertise(a, 2, "standby")
    hub.router.set_devices(map(device, "ab"), [Prefix(Address.parse("fd00::5"), 128)])
    hub.wait(0.5)
    assert hub.logged(f"ipv6 is off, because {dotted(A)} cannot") == 1
    assert [str(row.prefix) for row in a.last(Advert).subnets6] == ["fd00::5/128"]


def test_coretrees_own_capabilities_leave_an_advert_room_for_sixteen_modes():
    reserved = GroupRange(Prefix(GROUP, 32), "qos", rate_kbps=1000)
    others = (GroupRange(Prefix(Group(GROUP + number), 32), mode) for number, mode in enumerate(MODES, 1))
    hub = Hub(groups=(reserved, *others), interfaces=(*costing()[:2], InterfaceSettings("b", upstream=True)))
    a = hub.meet(A, pd=99)
    hub.router.set_devices(map(device, LINKS), [Prefix(Address.parse("fd00::5"), 128)])
    hub.join(Group.parse("239.255.255.250"))
    hub.wait(2)
    # Release 1.0.0 refuses an advert with more than 32.
    assert len(a.last(Advert).settings) + 16 == 32
