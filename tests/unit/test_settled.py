"""`settled` in `show status`, which labs wait for, is false for as long as anything is left to do."""

import pytest

from coretree.wire.messages import Activate, Plan, PlanId, PlanInForce, Register, Table, TableAck, TreeId
from support.hub import FAR, GROUP, LINKS, ME, A, Hub, all_in, device


def settled(hub):
    return hub.show("status")["settled"]


def following(core=A, **settings):
    hub = Hub(start=100, **settings)
    a = hub.meet(A, pd=0)
    assert not settled(hub)
    hub.wait(1)
    a.tell(Plan(PlanId(A, 1), ((core, 0, core),), ((core, 0),), ()), PlanInForce(PlanId(A, 1)))
    if core == A:
        a.accept()
    else:
        a.attach(TreeId(A, 1, core, 0), ready=True)
    hub.wait(1)
    return hub, a


def lose_a_childs_group(hub, a):
    tree = TreeId(GROUP, 7, ME, 2)
    a.attach(tree)
    a.join(GROUP)
    a.prune(GROUP)


def regain_an_interface(hub, a):
    hub.set_devices(*map(device, LINKS[1:]))
    hub.set_devices(*map(device, LINKS))
    hub.wait(0.5)


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda hub, a: a.advertise(FAR), id="the ranking"),
        pytest.param(lambda hub, a: hub.set_devices(*map(device, LINKS)), id="our advert"),
        pytest.param(lose_a_childs_group, id="the MFIB"),
        pytest.param(regain_an_interface, id="the forwarder"),
    ],
)
def test_a_router_is_not_settled_while_it_waits_to_decide(change):
    hub, a = following()
    assert settled(hub)
    change(hub, a)
    assert not settled(hub)
    hub.wait(0.6)
    assert settled(hub)


def test_a_router_is_not_settled_while_its_table_is_unreported_or_unacknowledged():
    hub, a = following(placement="median")
    assert not settled(hub)
    a.mail(TableAck(a.take_mail(Table)[-1].version))
    assert settled(hub)
    a.advertise(pd=0, version=2)
    assert not settled(hub)


def test_a_bootstrap_router_is_not_settled_until_all_follow_its_word():
    hub, a = following(ME, groups=all_in("qos"))
    assert settled(hub)
    a.mail(Register(GROUP, 1, 50, 1, False, 7))
    assert not settled(hub)
    hub.wait(0.1)
    assert not settled(hub)
    a.mail(Register(GROUP, 1, 50, 1, False, a.take_mail(Activate)[0].serial))
    assert settled(hub)
