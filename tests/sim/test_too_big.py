"""A stream meets a link that is narrower than its sender's."""

import pytest

from support import simulate, write

LINE = 'link = [{between = ["A", "B"], mtu = 1400}]'


@pytest.mark.parametrize(
    ("options", "arrives"), [("size=1372", True), ("size=1373", False), ("size=1373 df=no", True), ("size=1473", True)]
)
def test_only_a_whole_packet_with_df_is_dropped(tmp_path, options, arrives):
    sim = simulate(write(tmp_path, "line.toml", LINE))
    sim.do("join hB")
    sim.wait(0.2)
    sim.do(f"stream hA {options}")
    sim.wait(1)
    (delivery,) = sim.deliveries()
    assert bool(delivery.received) is arrives
    assert [row["kind"] for row in sim.show("A", "problems")] == ([] if arrives else ["too_big_flows"])
