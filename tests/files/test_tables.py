"""One network in every layout of a table, and the tables that must not pass for one."""

from itertools import permutations
from pathlib import Path

import pytest

from coretree.errors import InputError
from coretree.tools.topology.formats.source import Reading
from coretree.tools.topology.load import load_blueprint
from support import write

CASES = Path(__file__).with_name("cases")
# By the places of the routers among their names.
COSTS = {(0, 1): 17, (0, 3): 48, (1, 2): 21, (2, 3): 8}
LETTERS, FROM_0, FROM_1, UNNAMED = "A B C D", "0 1 2 3", "1 2 3 4", "R1 R2 R3 R4"
LAYOUTS = {
    "typed": ("A B 17\nA D 48\nB C 21\nC D 8", LETTERS),
    "a tab among spaces": ("A B 17\nA\tD\t48\nB C 21\nC D 8\n", LETTERS),
    "comments after tabs": ("A B 17\t# main\nA D 48\t# spare\nB C 21\t# new\nC D 8\t# old", LETTERS),
    "commas, and such comments": ("A,B,17\t# main\nA,D,48\t# spare\nB,C,21\t# new\nC,D,8\t# old", LETTERS),
    "arrows": ("A -> B 17;\nA -> D 48;\nB -> C 21;\nC -> D 8;", LETTERS),
    "hyphens": ("A-B 17\nA-D 48\nB-C 21\nC-D 8", LETTERS),
    "lined up": ("from  to  cost\nA     B     17\nA     D     48\nB     C     21\nC     D      8", LETTERS),
    "counts as a title": ("4 4\n0\t1\t17\n0\t3\t48\n1\t2\t21\n2\t3\t8", FROM_0),
    "counts on two lines": ("4\n4\n1 2 17\n1 4 48\n2 3 21\n3 4 8", FROM_1),
    "sheet": ("Backbone;;;\n;;;\n;Site A;Site B;km\n;A;B;17,0\n;A;D;48\n;B;C;21\n;C;D;8\n;;;", LETTERS),
    "long title": ("Backbone, 2026\nfrom,to,cost\nA,B,17\nA,D,48\nB,C,21\nC,D,8", LETTERS),
    "two files joined": ("u,v,weight\nA,B,17\nA,D,48\nu,v,weight\nB,C,21\nC,D,8", LETTERS),
    "remarks like headings": ("from,to,cost,by\nA,B,17,delay\nA,D,48,km\nB,C,21,\nC,D,8,metric", LETTERS),
    "pandas, sorted": (",source,target,weight\n3,2,3,8\n0,0,1,17\n2,1,2,21\n1,0,3,48", FROM_0),
    "pandas, printed": ("  source target weight\n0 A B 17\n1 A D 48\n2 B C 21\n3 C D 8", LETTERS),
    "Markdown": ("| | u | v | cost |\n|---:|:--|:--|--:|\n|0|A|B|17|\n|1|A|D|48|\n|2|B|C|21|\n|3|C|D|8|", LETTERS),
    "R's table": ('"V1" "V2" "V3"\n"1" 1 2 17\n"2" 1 4 48\n"3" 2 3 21\n"4" 3 4 8', FROM_1),
    "numpy's edges": ("# u v weight\n0,1,17\n0,3,48\n1,2,21\n2,3,8", FROM_0),
    "numpy's matrix": ("# costs\ninf 1.7e+01 inf 48\n17 inf 21 inf\ninf 21 inf 8\n4.8e+01 inf 8 inf", UNNAMED),
    "pandas' matrix": (",0,1,2,3\n0,,17.0,,48.0\n1,17.0,,21.0,\n2,,21.0,,8.0\n3,48.0,,8.0,", FROM_0),
    "R's matrix": ('"A" "B" "C" "D"\n"A" NA 17 NA 48\n"B" 17 NA 21 NA\n"C" NA 21 NA 8\n"D" 48 NA 8 NA', LETTERS),
    "rows out of order": ("km\tA\tB\tC\tD\nC\t\t21\t\t8\nA\t\t17\t\t48\nD\t48\t\t8\t\nB\t17\t\t21\t", LETTERS),
    "names on top": ("4\nA|B|C|D\n-|17|-|48\n17|-|21|-\n-|21|-|8\n48|-|8|-", LETTERS),
    "names on the left": ("A 0 17 -1 48\nB 17 0 21 -1\nC -1 21 0 8\nD 48 -1 8 0", LETTERS),
    "upper triangle": ("Costs\n0 17 0 48\n0 21 0\n0 8\n0", UNNAMED),
    "lower triangle": ("0,,,\n17,0,,\n0,21,0,\n48,0,8,0", UNNAMED),
    "atlas below its size": ("4,4\nA,,,,\nB,17,,,\nC,0,21,,\nD,48,0,8,", LETTERS),
    "names on the diagonal": ("A\n17 B\n- 21 C\n48 - 8 D", LETTERS),
    "chart": (",B,C,D\nA,17,,48\nB,,21,\nC,,,8", LETTERS),
}


def read(text, tmp_path, **reading):
    return load_blueprint(str(write(tmp_path, "n.txt", text)), reading=Reading(**reading))


def costs(blueprint):
    return {frozenset((link.one, link.other)): link.cost for link in blueprint.links}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_network(layout, tmp_path):
    text, names = LAYOUTS[layout][0], LAYOUTS[layout][1].split()
    blueprint = read(text, tmp_path)
    assert [router.name for router in blueprint.routers] == names
    assert costs(blueprint) == {frozenset(names[end] for end in ends): cost for ends, cost in COSTS.items()}
    assert [link.cost_back or link.cost for link in blueprint.links] == [link.cost for link in blueprint.links]
    assert len(blueprint.links) == len(COSTS)
    assert blueprint.warnings == []


@pytest.mark.parametrize(
    ("name", "cause"), [("spaces-then-tabs.txt", "line 1 mixes separators"), ("inet.txt", "this is an Inet topology")]
)
def test_a_case_from_the_field_is_refused_for_what_it_is(name, cause):
    with pytest.raises(InputError, match=cause):
        load_blueprint(str(CASES / name))


@pytest.mark.parametrize(
    "pattern",
    [
        "A{1}B{0}40{0}10\nB{1}C{0}60{0}10\nC{1}A{0}40{0}10",
        "A{0}B{1}40\nB{0}C{1}60\nC{0}A{1}40",
        "from{1}to{0}cost\nA{1}B{0}40\nB{1}C{0}60",
        "A{1}B{1}40\nB{0}C{0}60\nC{0}D{0}40",
        "A{0}B{0}40\nB{0}C{0}60\nC{1}D{1}40",
        "A{0}B{0}40\nB{1}C{0}60\nC{0}D{0}40",
        "0{1}5{1}6{1}0\n5{0}0{0}7{0}0\n6{0}7{0}0{0}8\n0{0}0{0}8{0}0",
    ],
    ids=["first gap", "second gap", "with a header", "first row", "last row", "one gap", "a matrix's first row"],
)
def test_any_mixture_of_separators_is_refused(pattern, tmp_path):
    # Among spaces, a tab is only more space.
    for usual, other in sorted({*permutations(" \t,;|", 2)} - {(" ", "\t")}):
        with pytest.raises(InputError, match="separator"):
            read(pattern.format(usual, other), tmp_path)


@pytest.mark.parametrize("text", ["A -> B, 40\nB -> C, 60", "A B: 40\nB C: 60", "A B\t40\t10\nB C\t60"])
def test_so_is_one_with_arrows_colons_or_rows_of_two_lengths(text, tmp_path):
    with pytest.raises(InputError, match="line 1 mixes separators"):
        read(text, tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,cost\nNew York,Chicago 10\nChicago,Denver 20\nDenver,New York 30",
        'Paris Lyon\t10\nLyon Nice\t20\nNice "Le Havre"\t30\n"Le Havre" Paris\t40',
        "Paris,Lyon 10\nLyon,Le Havre 20\nLe Havre,Paris 30\nParis,Nice 40\nNice,Lyon 5",
        "A - B\t10\nB - C\t20\nC - A\t30",
    ],
)
def test_so_is_one_whose_names_have_spaces(text, tmp_path):
    with pytest.raises(InputError, match="mixes separators"):
        read(text, tmp_path)


@pytest.mark.parametrize(
    ("text", "options", "routers"),
    [
        ("from,to\nNew York,7018\nLos Angeles,7018", {}, ["7018", "Los Angeles", "New York"]),
        ("from,to,cost\nSite A,101,5\nSite B,102,6\n101,102,3", {}, ["101", "102", "Site A", "Site B"]),
        ("New York,7018\nLos Angeles,7018", {}, ["7018", "Los Angeles", "New York"]),
        ("Main Site,1\nNorth Site,1\nNorth Site,2", {}, ["1", "2", "Main Site", "North Site"]),
        ("A B,40\nB C,60", {"format": "edges"}, ["40", "60", "A B", "B C"]),
    ],
)
def test_names_with_spaces_may_be_linked_to_numbers(text, options, routers, tmp_path):
    assert [router.name for router in read(text, tmp_path, **options).routers] == routers


def test_a_blank_name_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 1: .* should be some text"):
        read('A " "\n" " A', tmp_path)


def test_a_header_may_have_another_separator_than_its_rows(tmp_path):
    (link,) = read("from to delay cost\nA\tB\t3\t40", tmp_path).links
    assert link.cost == 40
    assert link.quality.delay_ms == 3


@pytest.mark.parametrize(
    ("text", "routers"),
    [
        ("Hub,Site 1\nHub,Site 2", ["Hub", "Site 1", "Site 2"]),
        ("Site 1,Hub,5\nHub,Site 2,6", ["Hub", "Site 1", "Site 2"]),
        ("Lyon,Paris 2,5\nParis,Lyon,7", ["Lyon", "Paris", "Paris 2"]),
        ("Paris\tParis 2\t5", ["Paris", "Paris 2"]),
        ("Data Centre,101\n101,102", ["101", "102", "Data Centre"]),
        ("0,0;0,1;5\n0,1;1,1;6", ["0,0", "0,1", "1,1"]),
        ("fd00:1:: fd00:2:: 5", ["fd00:1::", "fd00:2::"]),
        ('"A B"\t40\t10\n"B C"\t60\t10', ["40", "60", "A B", "B C"]),
        ("A hA\nB hB\nC hC\n\nA B\nB C", ["A", "B", "C", "hA", "hB", "hC"]),
        ("# Nodes: 4 Edges: 3\n0\t2\n1\t3\n0\t1", ["0", "1", "2", "3"]),
        ("2 1 95\n0 2 69\n1 3 97\n0 1 33", ["0", "1", "2", "3"]),
        ("3\n0 1 5\n1 2 6\n2 0 7\n0 1 9", ["0", "1", "2"]),
    ],
)
def test_a_table_that_only_resembles_a_misfit_is_read(text, routers, tmp_path):
    blueprint = read(text, tmp_path)
    assert [router.name for router in blueprint.routers] == routers
    assert blueprint.warnings == []


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("A,B 40\nA,C 50", "a number after a space is taken for part of a name"),
        ("New York,7018\nLos Angeles,7018", "a space is taken for part of a name"),
        ("4\n100 200\n340 50\n770 910\n20 600\n0 1\n0 2\n1 3\n2 3", "the network in four parts or more"),
        ("B A 3\nB,C,4\nC,D,5", "line 1 is taken for a title"),
        ("A\tB\t\t3\nB\tC\t\t4", "the third column, of costs, is empty"),
        ("from,to,cost delay\nA,B,40 5", "the numbers under 'cost delay' are ignored"),
        ("0 15 27\n1 45 40\n2 98 21\n\n0 1 33\n1 2 56", "the rows above line 5 are read as links"),
    ],
)
def test_one_that_could_be_either_is_read_with_a_warning(text, warning, tmp_path):
    (given,) = read(text, tmp_path).warnings
    assert warning in given


PLACES, LINKS = "0 15 27\n1 45 40\n2 98 21\n", "0 1 33\n1 2 56\n"


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (f"3 2\n{PLACES}{LINKS}", "Inet"),
        (f"3 9\n{PLACES}{LINKS}", "Inet"),
        (f"3\n{PLACES}2\n{LINKS}", "Inet"),
        (f"3 2\n0 0 0\n1 0 1\n2 1 1\n{LINKS}".replace(" ", ","), "Inet"),
        (f"# nodes\n{PLACES}# links\n{LINKS}", "routers listed before its links"),
        (f"{PLACES}0 1\n1 2", "routers listed before its links"),
        ("A 1 5\nB 4 4\nC 9 2\nA B 33\nB C 56", "routers listed before its links"),
        (f"Nodes 3\n{PLACES}Edges 2\n{LINKS}", "a file in sections"),
        (f"3 nodes\n2 edges\n{LINKS}", "a file in sections"),
        ("Nodes: ( 3 )\n0\t1\t2\t2\t2\t-1\tRT_NODE", "BRITE"),
        ("VERTICES (index name u v w x y z):\n0 0 805 9", "GT-ITM"),
        (f"% made by hand\n*Arcs\n{LINKS}", "Pajek"),
        ("c roads\n\np\tsp\t3\t2 \na 1 2 5\na 2 3 7", "DIMACS"),
        ("# links\nA B 28\nA C 97\n# positions\nA 10 20\nB 34 5\nC 77 91", "a file in sections"),
        ("t # 0\nv 0 1\nv 1 2\ne 0 1 5", "DIMACS"),
    ],
)
def test_a_file_in_sections_is_refused_by_name(text, name, tmp_path):
    with pytest.raises(InputError, match=f"this is .*{name}"):
        read(text, tmp_path)


def test_an_edge_list_that_looks_like_one_is_read_on_request(tmp_path):
    assert len(read(f"# routers\n{PLACES}{LINKS}", tmp_path, format="edges").links) == 5


def test_a_spaced_number_in_a_matrix_is_not_taken_for_a_name(tmp_path):
    with pytest.raises(InputError, match="line"):
        read("0,30,1 200,0\n30,0,75,4\n1 200,75,0,9\n0,4,9,0", tmp_path)
