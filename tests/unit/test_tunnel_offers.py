"""The offers by which peers set up a tunnel, against the table in docs/internals/wire-format.md."""

import pytest

from coretree.linux.tunnels.offer import Terms, TunnelOffer
from coretree.wire.addresses import Address
from coretree.wire.codec import MalformedError
from coretree.wire.packet import AuthenticationError

KEY = b"0123456789"
TERMS = Terms(0xABCDEF, Address.parse("169.254.64.9"), 1450)
OFFER = TunnelOffer(0x0A000001, 7, 0x1122334455667788, TERMS, 1472, (5,))
HEADER = "4354 01 00 0a000001 00000007 0000000000000000 00000000"
WIRE = bytes.fromhex(f"{HEADER} 1122334455667788 00abcdef a9fe4009 05aa 05c0 01 0000000000000005")


def test_an_offer_is_as_documented():
    assert OFFER.encode(None) == WIRE
    assert TunnelOffer.decode(WIRE, None) == OFFER


def test_vxlan_takes_no_offer_for_a_frame():
    valid_vni_flag = 0x08  # RFC 7348, 5
    assert not OFFER.encode(KEY)[0] & valid_vni_flag


@pytest.mark.parametrize("key", [None, KEY])
def test_a_probe_has_the_size_asked_for_and_says_the_same(key):
    probe = OFFER.encode(key, 1472)
    assert len(probe) == 1472
    assert TunnelOffer.decode(probe, key) == OFFER


@pytest.mark.parametrize(("theirs", "ours"), [(None, KEY), (KEY, None), (KEY, KEY[::-1])])
def test_an_offer_under_another_key_is_refused(theirs, ours):
    with pytest.raises(AuthenticationError):
        TunnelOffer.decode(OFFER.encode(theirs), ours)


def test_an_offer_that_is_cut_short_is_refused():
    for size in range(len(WIRE)):
        with pytest.raises(MalformedError):
            TunnelOffer.decode(WIRE[:size], None)


@pytest.mark.parametrize("wrong", [{"vni": 1 << 24}, {"mtu": 67}, {"address": Address.parse("169.254.128.0")}])
def test_impossible_terms_are_refused(wrong):
    with pytest.raises(MalformedError, match="impossible"):
        TunnelOffer.decode(OFFER._replace(terms=OFFER.terms._replace(**wrong)).encode(None), None)
