"""Modes that live outside the package, and the capability that gates each."""

import json
import os
import zlib

import pytest

from coretree.cli.main import main
from coretree.config.reader import load_config
from coretree.config.writer import write_config
from coretree.errors import InputError
from coretree.inputs.toml import Section
from coretree.tools.topology.load import load_blueprint
from coretree.wire import messages as wire
from support import ROOT, Harm, coretree, documented_mode, events, harm, in_mode, names, simulate, write
from support.in_process import run_command
from support.peer import Bench

HEAD = "from coretree.modes import Mode\n"
SECOND_CORE = HEAD + "class Fitted(Mode):\n def roots(self, plan): return plan.core_ids[1:2]\n"
GROUP_HEAD = "from coretree.modes import GroupMode\nclass M(GroupMode):\n"
CHOOSES = GROUP_HEAD + " def choose_core(self, audience, network):\n  "


def mode_at(sim, router):
    return sim.show(router, "group", "239.1.1.1")["mode"]


def test_the_documented_mode_works(tmp_path):
    sim = simulate(group=in_mode(documented_mode(tmp_path)))
    # The paper's costs to the cores E, C and H.
    assert "".join(names(sim, sim.show(r, "group", "239.1.1.1")["send_to"]) for r in "ABCDEFGH") == "CECEEHEH"
    assert mode_at(sim, "F") == "nearest"
    assert sim.show("F", "status")["lacking"] == {}
    assert events(sim, "warning") == []
    assert all(delivery.exactly_once for delivery in sim.measure("hF", ["hA", "hD"]).values())
    assert [path.name for path in tmp_path.iterdir()] == ["nearest.py"]


def test_the_documented_group_mode_works_beside_a_copy_of_fitted(tmp_path):
    copy = (ROOT / "daemon/coretree/fitted.py").read_text().replace('name = "fitted"', 'name = "copy"')
    modes = {"239.1.1.1": documented_mode(tmp_path, "Median"), "239.2.2.2": f"{write(tmp_path, 'c.py', copy)}:Fitted"}
    sim = simulate(group=[{"range": group, "mode": mode} for group, mode in modes.items()], hello_ms=400)
    sim.do(*(f"join hB hD {group}" for group in modes))
    sim.wait(0.2)
    sim.do(*(f"stream hA {group} rate=20" for group in modes))
    sim.wait(6)
    # B lies between A and D. The three give the same tree, and D ranks best.
    shown = [sim.show("A", "group", group) for group in modes]
    assert {each["mode"]: names(sim, each["cores"]) for each in shown} == {"median": "B", "copy": "D"}
    assert harm(sim) == Harm(lost=0, duplicated=0)


def test_compare_takes_a_file_among_the_names(tmp_path, capsys):
    assert main(["compare", "example", "--json", "--modes", f"single,{documented_mode(tmp_path)}"]) == 0
    rows = json.loads(capsys.readouterr().out)["modes"]
    assert [row["mode"] for row in rows] == ["single", "nearest"]
    assert [row["undelivered"] for row in rows] == [0, 0]


def test_an_installed_mode_goes_by_its_entry_points_name(tmp_path):
    documented_mode(tmp_path)
    documented_mode(tmp_path, "Median")
    (about := tmp_path / "mine-1.dist-info").mkdir()
    write(about, "METADATA", "Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    entries = "closest = nearest:Nearest\nbroken = nearest:Nope\nmiddle = median:Median\nfitted = one:Fitted\n"
    write(tmp_path, "one.py", SECOND_CORE)
    write(about, "entry_points.txt", f"[coretree.modes]\n{entries}")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    done = coretree("compare", "line:3", "--groups", 1, "--json", env=os.environ | {"PYTHONPATH": path})
    assert [row["mode"] for row in json.loads(done.stdout)["modes"]][-3:] == ["fitted", "closest", "middle"]
    assert "cannot load the installed mode broken" in done.stderr
    scenario = write(tmp_path, "s.txt", "0 expect cores C 239.1.1.1")
    done = coretree("sim", "example", "--mode", "fitted", "--scenario", scenario, env=os.environ | {"PYTHONPATH": path})
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_configuration_finds_the_file_beside_itself_and_a_labs_copy_still_does(tmp_path):
    documented_mode(tmp_path)
    settings = load_config(write(tmp_path, "r.toml", 'group = [{range = "239.0.0.0/8", mode = "nearest.py:Nearest"}]'))
    (tmp_path / "elsewhere").mkdir()
    write_config(settings, tmp_path / "elsewhere/r.toml")
    assert load_config(tmp_path / "elsewhere/r.toml") == settings
    assert settings.groups[0].mode == "nearest"


def test_the_name_is_the_same_shared_setting_wherever_the_file_lies(tmp_path):
    def fingerprints(directory):
        directory.mkdir()
        text = f'group = [{{range = "239.0.0.0/8", mode = "{documented_mode(directory)}"}}]'
        return load_config(write(directory, "r.toml", text)).fingerprints

    assert fingerprints(tmp_path / "one") == fingerprints(tmp_path / "other")


@pytest.mark.parametrize(
    ("source", "reference", "complaint"),
    [
        (None, "m.py:M", "m.py: No such file"),
        (HEAD + "class Mine(Mode): pass", "m.py:Mien", "no class 'Mien'. Did you mean 'Mine'?"),
        (HEAD + "class Mine(Mode): pass", "m.py", "name its class too"),
        (HEAD + "class M(Mode)\n  pass", "m.py:M", "m.py: line 2: expected ':'"),
        (HEAD + "import nothing_at_all", "m.py:M", "line 2: ModuleNotFoundError"),
        ("raise SystemExit(3)", "m.py:M", "line 1: SystemExit"),
        ("class M: pass", "m.py:M", "is not a mode"),
        (HEAD + "class M(Mode): name = 'qos'", "m.py:M", "built-in mode"),
        (HEAD + "class M(Mode): name = 'a b'", "m.py:M", "cannot name a mode"),
        (HEAD + "class M(Mode):\n def roots(self, plan):\n  return 1 / 0", "m.py:M", "line 4: ZeroDivisionError"),
        (HEAD + "class M(Mode):\n def roots(self, plan): return []", "m.py:M", "roots returned no router"),
        (HEAD + "class M(Mode):\n def roots(self, plan): return plan.cores", "m.py:M", "a list of router ids"),
        (HEAD + "class M(Mode):\n def send_to(self, g, plan): return plan.core_ids[0]", "m.py:M", "a list of router"),
        (HEAD + "class M(Mode):\n def send_to(self, g, plan): return [7]", "m.py:M", "0.0.0.7, which is not among"),
        (HEAD + "class M(Mode):\n def __init__(self, services): pass", "m.py:M", "must call super()"),
        (HEAD + "class M(Mode):\n def roots(self, plan):\n  raise SystemExit(0)", "m.py:M", "line 4: SystemExit"),
        (HEAD + "class M(Mode):\n def send_to(self, g, plan): return []", "m.py:M", "send_to returned no router"),
        (HEAD + "class M(Mode): pass", "m.py:M", "must have one router in common, and for 239.255.77.77 have 2"),
        (GROUP_HEAD + " def choose(self): pass", "m.py:M", "needs the method choose_core"),
        (CHOOSES + "pass\n def roots(self, plan): pass", "m.py:M", "rename or remove `roots`"),
        (CHOOSES + "return network.cost(1, 2)", "m.py:M", "line 4: KeyError"),
        (CHOOSES + "return audience.members", "m.py:M", "one router id or None, not ("),
        (CHOOSES + "return 7", "m.py:M", "returned 0.0.0.7 for 239.255.77.77, and there is no such router"),
        (HEAD + "class M(Mode): per_group = True", "m.py:M", "with per_group, cores must return one"),
        (
            HEAD + "class M(Mode):\n def cores(self, g, plan): return [plan.core_ids[-(g % 2)]]",
            "m.py:M",
            "set per_group",
        ),
    ],
)
def test_a_mistake_gets_one_line_with_its_place(source, reference, complaint, tmp_path, capsys):
    if source:
        write(tmp_path, "m.py", source)
    script = write(tmp_path, "s.txt", "0 join hR1 239.255.77.77\n0 stream hR2 239.255.77.77 rate=1\n6 end")
    scenario = ["--scenario", str(script)] if source and source.startswith(CHOOSES) else []
    assert main(["sim", "line:2", "--mode", f"{tmp_path}/{reference}", *scenario]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line and str(tmp_path) in line


def test_a_mode_may_use_any_name_but_the_public_ones(tmp_path):
    body = "kind = describe = _trees = settled = 'mine'\n def roots(self, plan): return plan.core_ids[:1]"
    sim = simulate(group=in_mode(f"{write(tmp_path, 'm.py', f'{HEAD}class M(Mode):{chr(10)} {body}')}:M"))
    assert mode_at(sim, "A") == "m"
    assert sim.measure("hA", ["hF"])["hF"].exactly_once is True


def test_a_root_that_is_no_router_is_named(tmp_path, capsys):
    path = write(tmp_path, "m.py", HEAD + "class M(Mode):\n def roots(self, plan): return [12345]")
    assert main(["sim", "line:2", "--mode", f"{path}:M"]) == 1
    assert "a mode wants a tree at 0.0.48.57" in capsys.readouterr().err


def test_two_modes_cannot_share_a_name(tmp_path):
    write(tmp_path, "m.py", HEAD + "class One(Mode): name = 'same'\nclass Other(Mode): name = 'same'")
    text = 'group = [{range = "239.1.0.0/16", mode = "m.py:One"}, {range = "239.2.0.0/16", mode = "m.py:Other"}]'
    with pytest.raises(InputError, match="also called 'same'"):
        load_config(write(tmp_path, "r.toml", text))


def test_a_mode_is_on_only_while_every_router_has_it_and_changes_without_loss(tmp_path):
    blueprint = load_blueprint("example")
    blueprint.routers[3].daemon = Section({"group": in_mode("backbone")}, "test")
    sim = simulate(blueprint, group=in_mode(documented_mode(tmp_path)))
    assert {mode_at(sim, router) for router in "ABCDEFGH"} == {"backbone"}
    assert sim.show("F", "status")["lacking"] == {"mode nearest": ["10.255.0.4"]}
    told = [line.router for line in events(sim, "warning") if "mode nearest is off, because D cannot" in line.text]
    assert sorted(told) == list("ABCEFGH")
    sim.do("join hB hF hG")
    sim.wait(0.3)
    sim.do("stream hA hH rate=500", "stop D")
    sim.wait(3)
    assert {mode_at(sim, router) for router in "ABCEFGH"} == {"nearest"}
    assert len(events(sim, "capability")) == 7
    sim.do("heal D")
    sim.wait(3)
    assert {mode_at(sim, router) for router in "ABCDEFGH"} == {"backbone"}
    assert harm(sim) == Harm(lost=0, duplicated=0)


def test_capabilities_that_a_router_does_not_know_do_not_upset_it_and_are_passed_on():
    bench = Bench().connect()
    bench.wait(1)
    ours = next(message for message in bench.peer.received if isinstance(message, wire.Inventory))
    bench.give(bench.peer.say(wire.AdvertRequest((ours.adverts[0].origin,))))
    settings = (*bench.peer.received[-1].settings, zlib.crc32(b"from the future"))
    bench.give(bench.peer.say(wire.Advert(bench.peer.id, 1, 77, 9, 0, True, settings, (), "peer")))
    bench.give(
        bench.peer.say(wire.Routes((wire.RouteRow(bench.peer.id, 0, 0, 0),)), wire.AdvertRequest((bench.peer.id,)))
    )
    assert settings in [getattr(m, "settings", ()) for m in bench.peer.received]
    assert len(settings) == 11
    assert bench.router.show("status")["conflicts"] == {}
    assert bench.counters["settings_conflict"] == 0


def test_a_mode_in_a_file_may_still_be_called_fitted(tmp_path):
    """Release 1.1.0 had no mode of that name."""
    mode, scenario = write(tmp_path, "mine.py", SECOND_CORE), write(tmp_path, "s.txt", "0 expect cores C 239.1.1.1")
    done = run_command("sim", "example", "--mode", f"{mode}:Fitted", "--scenario", scenario)
    assert done.returncode == 0, done.stdout + done.stderr
    sim = simulate("example", hello_ms=1000)
    sim.do(f"set all group=[{{range=239.0.0.0/8, mode={mode}:Fitted}}]")
    sim.expect("cores C 239.1.1.1")
