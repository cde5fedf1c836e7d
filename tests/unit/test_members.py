"""Members that come from more than one supplier. The merges are the examples of RFC 3376, 3.2."""

import pytest

from coretree.protocol.hosts.group_state import FilterMode
from coretree.protocol.hosts.members import SourceFilter, merged
from coretree.protocol.mfib.entries import Iif
from coretree.wire.addresses import Source
from support.hub import GROUP, Hub


def including(sources):
    return SourceFilter(FilterMode.INCLUDE, frozenset(sources))


def excluding(sources):
    return SourceFilter(FilterMode.EXCLUDE, frozenset(sources))


@pytest.mark.parametrize(
    ("filters", "together"),
    [
        ([excluding("abcd"), excluding("bcde"), including("def")], excluding("bc")),
        ([excluding("abcd"), excluding("bcde"), including("def"), excluding("")], excluding("")),
        ([including("abc"), including("bcd"), including("ef")], including("abcdef")),
    ],
)
def test_filters_merge_as_those_of_a_hosts_sockets(filters, together):
    assert merged(filters) == together


def test_a_link_gets_one_copy_of_whatever_igmp_or_another_supplier_wants():
    hub, named, other = Hub(), Source.parse("10.1.0.77"), Source.parse("10.1.0.78")
    hub.wait(1)
    members, wishes = hub.router._layers.hosts.links["lan"].members, {}
    members.suppliers.append(wishes.get)

    def copies():
        hub.wait(0.3)
        oifs, installed = hub.kernel.oifs[Iif("a", None)], hub.kernel.sets.__getitem__
        return {source: sum(oif.carries(GROUP, installed, source) for oif in oifs) for source in (named, other)}

    wishes[GROUP] = including([named])
    members.review([GROUP])
    assert copies() == {named: 1, other: 0}
    hub.report(joined=[GROUP])
    assert copies() == {named: 1, other: 1}
    assert members.sources_of(GROUP) == {named}
    hub.report(left=[GROUP])
    hub.wait(2)
    assert copies() == {named: 1, other: 0}
    wishes.clear()
    members.review([GROUP])
    assert copies() == {named: 0, other: 0}
    assert members.sources_of(GROUP) == set()
