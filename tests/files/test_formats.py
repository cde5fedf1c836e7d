"""Networks as other tools write them. The expected links are worked out by hand from each file."""

import json
from pathlib import Path

import networkx
import numpy
import pytest

from coretree.errors import InputError
from coretree.tools.topology.blueprint import LanSpec, Quality
from coretree.tools.topology.formats.source import Reading
from coretree.tools.topology.load import load_blueprint
from support import write

CASES = Path(__file__).with_name("cases")
CLAB = "topology:\n  nodes: {a: , b: , c: , br: {kind: bridge}}\n  links: [%s]"
INTO_BRIDGE = "{endpoints: ['br:x', '%s:1'], vars: {cost: %d}}"


def links_of(blueprint):
    """As "A B 3" or, with a cost each way, "A B 3/7"; the ends are in order."""
    found = []
    for link in blueprint.links:
        ends = sorted([(link.one, link.cost), (link.other, link.cost_back or link.cost)])
        found.append(f"{ends[0][0]} {ends[1][0]} " + "/".join(dict.fromkeys(str(cost) for _, cost in ends)))
    return "; ".join(sorted(found))


def check(path, links, warning, **reading):
    blueprint = load_blueprint(str(path), reading=Reading(**reading))
    assert links_of(blueprint) == links
    assert len(blueprint.warnings) == (1 if warning else 0), blueprint.warnings
    assert warning in "".join(blueprint.warnings)
    return blueprint


@pytest.mark.parametrize(
    ("name", "links", "warning"),
    [
        ("matrix.csv", "R1 R2 10; R1 R4 30; R2 R3 20; R3 R4 5", ""),
        ("header-unknown.csv", "Bergen Bodo 1; Bergen Oslo 1", "line 1 is taken for a header"),
        ("count-line.txt", "1 2 1; 2 3 1", "line 1 is taken for the numbers"),
        ("hash-name.txt", "A R#1 5; A R#2 7", ""),
        ("both-directions.txt", "A B 2; A B 50", "a cost each way: for that, use --directed"),
        ("graph.dot", "A B 3", ""),
        ("node-link.json", "A B 3; B C 7", ""),
        ("lab.clab.yml", "a b 1", ""),
        ("lab.conf", "r1 r2 1", ""),
        ("rocketfuel.weights", "Bergen,+Norway2 Oslo,+Norway1 4", ""),
        # London to New York is 5,580 km.
        ("no-coordinates.gml", "London New York 558; London None 279; New York None 279", "given for 1 router,"),
        ("header-km.csv", "A B 300; B C 700", ""),
        ("nx-attributes.edgelist", "A B 3; B C 7", ""),
        ("key-default.graphml", "A B 10; B C 5", ""),
        ("gephi-value.gml", "A B 30", ""),
        ("yed-edge-label.graphml", "A B 30", ""),
        ("fractions.csv", "A B 1; A C 1; B C 1", "with --scale 10"),
        ("sci.gml", "0 1 100000", ""),
        ("yed-group.graphml", "A B 1", ""),
        ("yed-folder.graphml", "A B 1; A C 1", ""),
        ("header-ignored-column.csv", "A B 10", ""),
        ("cost-back.csv", "A B 2/50", ""),
        ("nx-comma.csv", "A B 3", ""),
        ("igraph-nan.graphml", "A B 1", ""),
    ],
)
def test_a_case_from_the_field(name, links, warning):
    blueprint = check(CASES / name, links, warning)
    assert {router.name for router in blueprint.routers} == {
        e for link in blueprint.links for e in (link.one, link.other)
    }


@pytest.mark.parametrize(
    ("name", "text", "links", "warning"),
    [
        ("m.csv", ",A,B,C\nA,0,4,\nB,4,0,2\nC,,9,0", "A B 4; B C 2/9", ""),
        ("pandas.csv", ",source,target,weight\n0,0,1,10\n1,1,2,20\n2,2,3,5", "0 1 10; 1 2 20; 2 3 5", ""),
        ("pandas.csv", ",0,1,2\n0,0,1,10\n1,1,2,20", "0 1 10; 1 2 20", ""),
        ("r.csv", '"","V1","V2"\n"1",1,2\n"2",2,3\n"3",3,4', "1 2 1; 2 3 1; 3 4 1", ""),
        ("upper.txt", "0 10 20 7\n0 5 0\n0 3\n0", "R1 R2 10; R1 R3 20; R1 R4 7; R2 R3 5; R3 R4 3", ""),
        ("upper.txt", "  A B C\nA 0 1 2\nB   0 5\nC     0", "A B 1; A C 2; B C 5", ""),
        ("upper.txt", "  A B C\nA   1 2\nB     5\nC", "A B 1; A C 2; B C 5", ""),
        ("upper.txt", "10 0 7\n5 0\n3", "R1 R2 10; R1 R4 7; R2 R3 5; R3 R4 3", "without its diagonal"),
        ("upper.csv", "```\n0,1,2,\n0,5,\n0,\n```", "R1 R2 1; R1 R3 2; R2 R3 5", ""),
        ("lower.txt", "10\n0 5\n7 0 3", "R1 R2 10; R1 R4 7; R2 R3 5; R3 R4 3", "without its diagonal"),
        ("trimmed.csv", ",A,B,C\nA,0,4,3\nB,4,0\nC,3", "A B 4; A C 3", "too few cells"),
        ("colon.edgelist", "A:New York:{'weight': 10}\nA:B:{}", "A B 1; A New York 10", "no cost is given"),
        (
            "n.dot",
            "digraph { a -> b [delay=1]; b -> a [delay=50] }",
            "a b 1",
            "from 'b' to 'a' differs from its opposite",
        ),
        (
            "n.json",
            '{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2, "weights": [3, 4]}]}',
            "1 2 1",
            "'weights' are ignored",
        ),
        ("n.yml", CLAB % "{endpoints: ['a:1', 'b:1'], vars: {cost: [50, 20]}}", "a b 50/20", ""),
        ("n.yml", CLAB % "{endpoints: ['a:1', 'b:1'], vars: {metric: {l1: 5, l2: 9}}}", "a b 1", "cost is ignored"),
        ("n.yml", CLAB % "{endpoints: [{node: a, vars: {cost: 5}}, {node: b, vars: {cost: 2}}]}", "a b 5/2", ""),
        ("n.yml", CLAB % f"{INTO_BRIDGE % ('a', 7)}, {INTO_BRIDGE % ('b', 9)}", "a b 7/9", ""),
        ("n.yml", CLAB % ", ".join(INTO_BRIDGE % (name, 7) for name in "abc"), "", "every LAN costs 1"),
        ("m.csv", "from/to;B;A\nA;3;0\nB;0;3", "A B 3", ""),
        ("m.csv", "A,B,C\n0,1,0\n1,0,1\n0,1,0", "A B 1; B C 1", ""),
        ("m.txt", "A 0 1 0\nB 1 0 2\nC 0 2 0", "A B 1; B C 2", ""),
        ("m.txt", "3\n0 inf 7\ninf 0 2\n7 2 0", "R1 R3 7; R2 R3 2", ""),
        ("m.txt", "0 5 6\n0 0 7\n0 0 0", "R1 R2 5; R1 R3 6; R2 R3 7", ""),
        ("m.csv", ",0,1,2\n0,0,1,0\n1,1,0,3\n2,0,3,0", "0 1 1; 1 2 3", ""),
        ("m.csv", "NaN,5,6\n5,NaN,7\n6.0,7e0,NaN", "R1 R2 5; R1 R3 6; R2 R3 7", ""),
        ("m.csv", ",5,6\n5,,7\n6,7,", "R1 R2 5; R1 R3 6; R2 R3 7", ""),
        ("m.txt", "- 5 - 6\n5 - 7 -\n- 7 - 8\n6 - 8 -", "R1 R2 5; R1 R4 6; R2 R3 7; R3 R4 8", ""),
        ("m.txt", "0\n5 0\n6 7 0", "R1 R2 5; R1 R3 6; R2 R3 7", ""),
        ("m.csv", "10,0,5,0\n20,5,0,7\n30,0,7,0", "10 20 5; 20 30 7", ""),
        ("m.csv", '"","V1","V2"\n"1",0,4\n"2",4,0', "V1 V2 4", ""),
        ("gaps.csv", ",0,1,2\n0,,17,\n1,17,,21\n2,,21,", "0 1 17; 1 2 21", ""),
        ("gaps.csv", ",701,174,209\n701,,17.0,\n174,17.0,,21.0\n209,,21.0,", "174 209 21; 174 701 17", ""),
        ("gaps.csv", ",1.1.1.1,2.2.2.2\n1.1.1.1,,17\n2.2.2.2,17,", "1.1.1.1 2.2.2.2 17", ""),
        ("gaps.csv", ",1,2,3\n1,,17,\n2,17,,21\n3,,21,", "1 2 17; 2 3 21", "line 1 is taken for names"),
        ("gaps.csv", ",5,6,7\n5,,,\n6,,,\n7,,,", "R1 R2 5; R1 R3 6; R1 R4 7", "line 1 is taken for costs"),
        ("gaps.csv", ",5,,,\n5,,6,,\n,6,,7,\n,,7,,8\n,,,8,", "R1 R2 5; R2 R3 6; R3 R4 7; R4 R5 8", ""),
        ("gaps.csv", "0,5,,,\n5,0,6,,\n,6,0,7,\n,,7,0,8\n,,,8,0\n", "R1 R2 5; R2 R3 6; R3 R4 7; R4 R5 8", ""),
        ("gaps.csv", "A,B,C,D,E\n,5,,,\n5,,6,,\n,6,,7,\n,,7,,8\n,,,8,", "A B 5; B C 6; C D 7; D E 8", ""),
        ("gaps.csv", ",5,6,\n5,,7,\n6,7,,", "R1 R2 5; R1 R3 6; R2 R3 7", ""),
        ("gaps.csv", ",5,6\n5,,7\n6,7", "R1 R2 5; R1 R3 6; R2 R3 7", "too few cells"),
        ("gaps.csv", "Costs,,\n,5,\n5,,7\n,7,", "R1 R2 5; R2 R3 7", ""),
        ("gaps.csv", ",0.0,1.0\n0.0,,7.0\n1.0,7.0,", "0.0 1.0 7", ""),
        ("mesh.csv", ",3,7,5\n3,,2,7\n7,2,,9\n5,7,9,", "R1 R2 3; R1 R3 7; R1 R4 5; R2 R3 2; R2 R4 7; R3 R4 9", ""),
        ("upper.csv", ",17,0,48\n,,21,0\n,,,8\n,,,\n", "R1 R2 17; R1 R4 48; R2 R3 21; R3 R4 8", ""),
        ("lower.csv", ",,\n17,,\n0,21,\n", "R1 R2 17; R2 R3 21", ""),
        ("margin.csv", "Costs,,,\n,,,\n,0,5,6\n,5,0,7\n,6,7,0", "R1 R2 5; R1 R3 6; R2 R3 7", ""),
        ("m.txt", "0 1 2 3\n1 0 0 0\n2 0 0 0\n3 0 0 0", "R1 R2 1; R1 R3 2; R1 R4 3", "line 1 is taken for costs"),
        ("m.csv", "node,0,1,2\n0,0,41,0\n1,18,0,49\n2,0,24,0", "0 1 41/18; 1 2 49/24", ""),
        ("m.txt", " 0 1 2\n0 0 16 0\n1 16 0 25\n2 0 25 0", "0 1 16; 1 2 25", ""),
        ("m.txt", " 701 174 209\n701 0 16 0\n174 16 0 25\n209 0 25 0", "174 209 25; 174 701 16", ""),
        ("m.csv", ",A,B,C\nA,,x,1\nB,x,,1\nC,1,1,", "A C 1; B C 1", "an x is taken for no link"),
        ("r.txt", '"V1" "V2" "V3"\n"1" 0 17 0\n"2" 17 0 21\n"3" 0 21 0', "V1 V2 17; V2 V3 21", ""),
        ("r.txt", '"from" "to" "weight"\n"1" "A" "B" 17\n"2" "A" "D" 48', "A B 17; A D 48", ""),
        ("n.csv", "source_site,source,target_site,target,cost\nOslo,a,Rome,b,3", "a b 3", "taken from 'source' and"),
        ("n.csv", "origin,remote,node1,node2\nlldp,yes,a,b", "a b 1", ""),
        ("n.csv", "src_site,src_node,dst_site,dst_node\nOslo,a,Rome,b", "Oslo Rome 1", "taken from 'src_site' and"),
        ("n.csv", "Origin,Destination,Cost,Source\nOslo,Rome,5,survey", "Oslo Rome 5", "taken from 'Origin' and"),
        ("n.csv", "from_node,to_node,cost,source\nA,B,5,lldp", "A B 5", ""),
        ("n.csv", "from,to,cost,source\nA,B,5,lldp", "A B 5", ""),
        ("n.csv", "Site A,Site B,Start,End\nA,B,May,June", "A B 1", "taken from 'Site A' and"),
        ("n.csv", "Router A,Router B,From,To\nA,B,eth0,eth1", "A B 1", "taken from 'Router A' and"),
        ("n.csv", "from,to,value\nA,B,+5", "A B 5", ""),
        ("n.csv", "A,B,\nB,C,\nC,D,", "A B 1; B C 1; C D 1", ""),
        ("n.csv", "0,1,2\n1,2,5\n1,3,7\n3,4,9", "0 1 2; 1 2 5; 1 3 7; 3 4 9", "if it gives the numbers of the columns"),
        ("n.txt", " 3 3\n0 1 5\n1 2 6\n2 0 7", "0 1 5; 0 2 7; 1 2 6", "taken for the numbers of routers"),
        ("margin.csv", ",A,B,C\n,,5,6\n,5,,8\n,6,8,", "A B 5; A C 6; B C 8", ""),
        ("margin.csv", "Costs,,,,\n,A,,5,6\n,B,5,,8\n,C,6,8,", "A B 5; A C 6; B C 8", ""),
        ("atlas.csv", "A,,,\nB,5,,\nC,,7,\nD,8,,4", "A B 5; A D 8; B C 7; C D 4", ""),
        ("atlas.txt", "A\nB 5\nC 0 7\nD 8 0 4", "A B 5; A D 8; B C 7; C D 4", ""),
        ("atlas.csv", "A\nB,5\nC,6,7", "A B 5; A C 6; B C 7", ""),
        ("atlas.csv", "1,,,,\n2,5,,,\n3,6,7,,\n4,,,8,", "1 2 5; 1 3 6; 2 3 7; 3 4 8", ""),
        (
            "atlas.csv",
            "701,,,\n174,5,,\n209,6,7,",
            "174 209 7; 174 701 5; 209 701 6",
            "first column is taken for names",
        ),
        ("atlas.txt", "3\n701\n174 5\n209 6 7", "174 209 7; 174 701 5; 209 701 6", ""),
        ("atlas.csv", "A,,,,\nB,,,,\nC,5,,,\nD,6,7,,", "A C 5; A D 6; B D 7", ""),
        ("atlas.csv", "A\nB,0\nC,5,0\nD,6,7,0", "B C 5; B D 6; C D 7", "line 1 is taken for a title"),
        ("atlas.csv", "A,0\nB,0,0\nC,5,0,0\nD,6,7,0,0", "A C 5; A D 6; B D 7", ""),
        ("lower.csv", "5,,\n6,7,\n8,0,9", "R1 R2 5; R1 R3 6; R1 R4 8; R2 R3 7; R3 R4 9", "without its diagonal"),
        ("lower.txt", "3\n0\n5 0\n6 7 0", "R1 R2 5; R1 R3 6; R2 R3 7", ""),
        ("lower.txt", "0\n1 0\n2 1 0", "R1 R2 1; R1 R3 2; R2 R3 1", ""),
        ("atlas.txt", "1\n2 5\n3 6 7", "1 2 5; 1 3 6; 2 3 7", "first column is taken for names"),
        ("n.csv", ",0,1,2\n1,A,B,3\n0,B,C,4", "A B 3; B C 4", ""),
        ("sized.txt", "3 3\n0 5 6\n5 0 7\n6 7 0", "R1 R2 5; R1 R3 6; R2 R3 7", ""),
        ("sized.csv", "4,3,,\n0,5,0,0\n5,0,7,0\n0,7,0,8\n0,0,8,0", "R1 R2 5; R2 R3 7; R3 R4 8", ""),
        ("sized.txt", "3 3\nkm A B C\nA 0 5 6\nB 5 0 7\nC 6 7 0", "A B 5; A C 6; B C 7", ""),
        ("sized.txt", "3 3\nA 0 5 6\nB 5 0 7\nC 6 7 0", "A B 5; A C 6; B C 7", ""),
        ("sized.txt", "3 3\nA B C\n0 5 6\n5 0 7\n6 7 0", "A B 5; A C 6; B C 7", ""),
        ("sums.csv", ",A,B,C\nA,0,5,6\nB,5,0,0\nC,6,0,0\nTotal,11,5,6", "A B 5; A C 6", "line 5 is taken for totals"),
        ("sums.csv", "km,A,B,C,Sum\nA,,5,6,11\nB,5,,,5\nC,6,,,6", "A B 5; A C 6", "'Sum' is taken for totals"),
        (
            "sums.txt",
            "A B C All\nA 0 5 6 11\nB 5 0 0 5\nC 6 0 0 6\nAll 11 5 6 22",
            "A B 5; A C 6",
            "for totals",
        ),
        ("n.csv", ",A,B,Total\nA,0,5,6\nB,5,0,7\nTotal,6,7,0", "A B 5; A Total 6; B Total 7", ""),
        ("n.csv", "A,B,3\nB,C,4\nTotal,C,5", "A B 3; B C 4; C Total 5", ""),
        ("chart.csv", ",A,B,C\nB,5,,\nC,6,7,\nD,,,8", "A B 5; A C 6; B C 7; C D 8", ""),
        ("chart.csv", "km,B,C,D\nA,5,6,\nB,,7,\nC,,,8", "A B 5; A C 6; B C 7; C D 8", ""),
        ("chart.csv", "A,,\n5,B,\n6,7,C", "A B 5; A C 6; B C 7", ""),
        (
            "mesh.csv",
            ",701,174,209\n701,,5,6\n174,5,,7\n209,6,7,",
            "R1 R2 701; R1 R3 174; R1 R4 209; R2 R3 5; R2 R4 6; R3 R4 7",
            "line 1 is taken for costs",
        ),
        ("n.csv", "src_dpid,src_port,dst_dpid,dst_port,cost\n1,e2,3,e4,5", "1 3 5", ""),
        ("n.csv", "id,src_ip,dst_ip,cost\nL1,10.0.0.1,10.0.0.2,12", "10.0.0.1 10.0.0.2 12", ""),
        ("n.csv", "a_device,a_port,z_device,z_port,cost\nA,e1,B,e1,10", "A B 10", ""),
        ("n.csv", "hostname,interface,neighbor,neighbor_interface,cost\nA,e1,B,e1,10", "A B 10", ""),
        ("n.csv", "link,as1,as2,weight\nL1,174,701,10", "174 701 10", ""),
        ("n.csv", "cost,id,src_asn,dst_asn\n,L1,174,701\n9,L2,701,209", "174 701 1; 209 701 9", "no cost is given"),
        ("n.csv", "id,src_asn,dst_asn\nL1,174,701", "174 701 1", ""),
        ("n.csv", "R1,R2,\nR3,R4,\nR5,R6,6", "R1 R2 1; R3 R4 1; R5 R6 6", "no cost is given"),
        ("n.csv", "id,i,j,weight\nL1,10,11,9", "10 11 9", ""),
        ("n.csv", "here,there,colour,cost\nA,B,red,9", "A B 9", "taken from 'here' and 'there'"),
        ("n.csv", ",here,there,weight\n7,A,B,3\n0,B,C,4", "A B 3; B C 4", "'column 1' are ignored"),
        ("n.csv", "from,to,length_m\nA,B,5000\nB,C,2 km", "A B 5000; B C 2000", ""),
        ("n.csv", "from,to,miles\nA,B,50\nB,C,20 mi", "A B 50; B C 20", ""),
        ("lower.csv", ",,,,\n30,,,,\n50,,,,\n,,10,,", "R1 R2 30; R1 R3 50; R3 R4 10", ""),
        ("n.yml", "x: &x\n" + CLAB % "{<<: *x, endpoints: ['a:1', 'b:1']}", "a b 1", ""),
        ("n.csv", "from,to,value,jitter\nA,B,high,low", "A B 1", ""),
        ("n.yml", "x: &x {vars: {cost: 9}}\n" + CLAB % "{<<: *x, endpoints: ['a:1', 'b:1']}", "a b 9", ""),
        ("n.yml", CLAB % "{endpoints: ['a:1', 'b:1'], vars: {delay: [5, 50]}}", "a b 1", "differs from its opposite"),
        (
            "n.graphml",
            '<graphml><key id="g"/><graph><node id="a"/><node id="b"/><edge source="a" target="b"><data key="g">'
            "<EdgeLabel>wan</EdgeLabel><EdgeLabel>50</EdgeLabel></data></edge></graph></graphml>",
            "a b 1",
            "'second label' are ignored",
        ),
        ("n.csv", "Hub,SiteA\nSiteA,SiteB\nHub,SiteC", "Hub SiteA 1; Hub SiteC 1; SiteA SiteB 1", ""),
        ("n.txt", "src r 1\nr dst 3\nsrc dst 5", "dst r 3; dst src 5; r src 1", ""),
        ("n.csv", "# from,to,delay,cost\nA,B,5,100", "A B 100", ""),
        ("n.csv", "#,From,To,Cost\n1,101,102,10", "101 102 10", "'#' are ignored"),
        ("n.csv", "0,1,2\nA,B,10", "A B 10", "the numbers of the columns"),
        ("n.csv", ",u,v,weight\n0,A,B,10", "A B 10", ""),
        ("n.csv", "from,to,distance\nA,B,2000 m\nB,C,3 km", "A B 2; B C 3", ""),
        ("n.csv", 'Local Device,Port,Remote Device,Note\nA,e0,B,"two\nlines"', "A B 1", ""),
        ("n.txt", "// my network\nA B 10", "A B 10", ""),
        ("n.md", "| from | to | cost |\n|---|---|---|\n| A | B | 3 |", "A B 3", ""),
        ("n.txt", "A B {'attr': {'cost': 4}, 'bandwidth': 1e9}", "A B 4", "'bandwidth' are ignored"),
        ("n.dot", "digraph { a -> b [dir=both]; a -> c [style=invis] }", "a b 1", ""),
        (
            "n.gml",
            "graph [\nCreator Gephi\nnode [ id 0 ] node [ id 1 ] edge [ source 0 target 1 value 3 directed 1 ]"
            " edge [ source 1 target 0 value 5 directed 1 ] ]",
            "0 1 3/5",
            "",
        ),
        ("triangle.txt", "1 2 5\n2 3 7\n3 1 9", "1 2 5; 1 3 9; 2 3 7", ""),
        ("triangle.txt", "3 2\n2 1\n1 3", "1 2 1; 1 3 1; 2 3 1", "line 1 is read as a link"),
        ("counts.txt", "3 2\n0 1 5\n1 2 6", "0 1 5; 1 2 6", "taken for the numbers"),
        ("n.txt", "node1 node2\nnode2 node3", "node1 node2 1; node2 node3 1", ""),
        ("n.csv", "Von,Nach,Preis\nA,B,3\nB,C,4", "A B 1; B C 1", "under 'Preis' are ignored"),
        ("n.csv", "Von,Nach\nA,B\nB,C", "A B 1; B C 1; Nach Von 1", "if it is a header"),
        ("n.csv", "src_node,dst_node,IGP metric,length_km\nA,B,3,90", "A B 3", "'length_km' are ignored"),
        ("n.csv", "A,B,3\nB,C", "A B 3; B C 1", "no cost is given for 1 of 2 links"),
        ("n.csv", "a,B\nA,C", "B a 1; C a 1", "differ only in case"),
        ("n.txt", "A B 5#why\nB C 6 # and why", "A B 5; B C 6", ""),
        ("edges.json", "A B 5", "A B 5", ""),
        ("n", "digraph { a -> b [label=2]; b -> a [label=9] }", "a b 2/9", ""),
        ("n.gv", "digraph { a -> b }", "a b 1", "only one direction"),
        (
            "n.dot",
            "strict graph { edge [len=4] a -- {b c}; {edge [len=6] b:n -- c} c -- a [len=5] }",
            "a b 4; a c 5; b c 6",
            "",
        ),
        (
            "n.dot",
            '/* x */ graph { 1 [label="New\\nYork"]; 1 -- "no" + "de" -- <<b>x</b>> }',
            "New York node 1; node x 1",
            "",
        ),
        (
            "n.json",
            '{"nodes": [{"name": "A"}, {"name": "B"}], "links": [{"source": 0, "target": 1, "value": 8}]}',
            "A B 8",
            "",
        ),
        (
            "n.txt",
            "graph [ node [ id 0 ] node [ id 1 ] node [ id 2 isGroup 1 ] edge [ source 0 target 1 cost 2E1 ] ]",
            "0 1 20",
            "",
        ),
    ],
)
def test_others_of_the_same_kinds(name, text, links, warning, tmp_path):
    check(write(tmp_path, name, text), links, warning)


def test_the_remedies_that_warnings_name_work(tmp_path):
    check(CASES / "fractions.csv", "A B 1; A C 9; B C 1", "", scale=10)
    check(CASES / "both-directions.txt", "A B 2/50", "", directed=True)
    either = write(tmp_path, "either.txt", "0 5\n7 0")
    with pytest.raises(InputError, match="--format matrix or --format edges"):
        load_blueprint(str(either))
    check(either, "R1 R2 5/7", "", format="matrix")
    check(either, "0 5 1; 0 7 1", "", format="edges")


@pytest.mark.parametrize("name", ["example", "ring:4", "topozoo/Abilene"])
def test_options_for_files_are_not_dropped_in_silence(name):
    assert load_blueprint(name).warnings == []
    warnings = load_blueprint(name, reading=Reading("matrix", directed=True)).warnings
    assert warnings == ["a built-in network is read without --format and --directed"]


def test_a_declared_matrix_with_a_misspelt_name_is_refused_for_that(tmp_path):
    path = write(tmp_path, "n.csv", ",A,B,C\nA,0,5,6\nB,5,0,7\nCc,6,7,0")
    with pytest.raises(InputError, match="line 4: the row 'Cc' has no column"):
        load_blueprint(str(path), reading=Reading("matrix"))


def test_delay_loss_and_bandwidth_are_read_in_their_units(tmp_path):
    table = write(tmp_path, "n.csv", "from,to,Latency (us),Loss %,Bandwidth (Gbps)\nA,B,5000,1,0.01")
    for path in (CASES / "nx-attributes.edgelist", table, write(tmp_path, "n.txt", "A B 1 0.005s 1% 10Mbit")):
        quality = load_blueprint(str(path)).links[0].quality
        assert quality == Quality(delay_ms=5, loss_percent=1, bandwidth_mbps=10)


WRITERS = {
    **{
        f"edges{mark!r}": lambda g, path, mark=mark: networkx.write_edgelist(g, path, delimiter=mark)
        for mark in " ,;\t|"
    },
    "graphml": networkx.write_graphml,
    "gml": lambda graph, path: networkx.write_gml(graph, path, stringizer=str),
    "json": lambda graph, path: path.write_text(json.dumps(networkx.node_link_data(graph))),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_what_networkx_writes_is_known_by_its_content(writer, tmp_path):
    graph = networkx.Graph([("A", "B", {"weight": 3.0, "note": "a, b; {c} # d"}), ("B", "C", {"weight": 4})])
    graph.add_edge("C", "C", weight=1)
    WRITERS[writer](graph, tmp_path / "network")
    check(tmp_path / "network", "A B 3; B C 4", "")


def test_networkxs_tuples_and_numpys_numbers(tmp_path):
    graph = networkx.grid_2d_graph(1, 2)
    graph.edges[(0, 0), (0, 1)]["weight"] = numpy.float64(6)
    networkx.write_edgelist(graph, tmp_path / "grid")
    check(tmp_path / "grid", "(0, 0) (0, 1) 6", "")
    numpy.savetxt(tmp_path / "matrix", networkx.to_numpy_array(networkx.path_graph(3)))
    check(tmp_path / "matrix", "R1 R2 1; R2 R3 1", "")


CONTAINERLAB = """
name: lab
topology:
  defaults: { kind: linux }
  nodes: { no: , b: , c: , sw1: { kind: bridge }, sw2: { kind: ovs-bridge } }
  links:
    - endpoints: ["no:e1", "sw1:p1"]
    - endpoints: ["sw1:p2", "sw2:p1"]
    - endpoints: ["sw2:p2", "b:e1"]
    - endpoints: ["c:e1", "sw2:p3"]
    - endpoints: ["c:e2", "host:c"]
    - { type: veth, endpoints: [{ node: b, interface: e2 }, { node: c, interface: e3 }], vars: { cost: 1 } }
    - { type: dummy, endpoint: { node: b, interface: d } }
"""
KATHARA = """LAB_NAME="x"
no[0]="sw1/00:00:00:00:00:01"
b[0]=sw1
c[0]=sw1
b[image]="kathara/frr"
b[1]=B  # to c
c[1]='B'
c[2]=stub
"""


def test_a_cost_made_of_nested_yaml_aliases_is_never_unfolded(tmp_path):
    aliases = "".join(f"x{n + 1}: &x{n + 1} [*x{n}, *x{n}, *x{n}]\n" for n in range(5))
    link = "{endpoints: ['a:1', 'b:1'], vars: {cost: [*x5, *x5]}}"
    check(write(tmp_path, "n.yml", f"x0: &x0 1\n{aliases}{CLAB % link}"), "a b 1", "cost is ignored")


def test_a_segment_of_three_in_an_emulators_lab_is_a_lan(tmp_path):
    write(tmp_path, "lab.conf", KATHARA)
    for path in (write(tmp_path, "x.clab.yml", CONTAINERLAB), tmp_path):
        assert check(path, "b c 1", "").lans == [LanSpec(name="sw1", routers=["no", "b", "c"])]


@pytest.mark.parametrize(
    ("node", "defaults", "is_bridge"),
    [
        ("{}", "{group: switches}", True),
        ("", "{group: switches, kind: linux}", True),
        ("{group: switches}", "{group: routers}", True),
        ("{group: routers}", "{group: switches}", False),
        ("{group: plain}", "{group: switches, kind: linux}", True),
        ("{kind: linux, group: switches}", "{group: switches}", False),
        ("{kind: , group: switches}", "{kind: linux}", True),
        ("{kind: null}", "{group: plain, kind: ovs-bridge}", True),
        ("{}", "{group: routers, kind: bridge}", False),
        # A kind's group lends a node its other settings, but not a second kind.
        ("{}", "{kind: linux}", False),
    ],
)
def test_a_containerlab_node_inherits_its_kind(node, defaults, is_bridge, tmp_path):
    text = f"""topology:
      defaults: {defaults}
      kinds: {{linux: {{group: switches}}}}
      groups: {{switches: {{kind: bridge}}, routers: {{kind: linux}}, plain: {{image: frr}}}}
      nodes: {{a: {{kind: linux}}, b: {{kind: linux}}, c: {{kind: linux}}, br: {node}}}
      links: [{{endpoints: ['a:1', 'br:1']}}, {{endpoints: ['b:1', 'br:2']}}, {{endpoints: ['c:1', 'br:3']}}]"""
    blueprint = check(write(tmp_path, "n.yml", text), "" if is_bridge else "a br 1; b br 1; br c 1", "")
    assert [lan.routers for lan in blueprint.lans] == ([["a", "b", "c"]] if is_bridge else [])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (CASES / "netlab-topology.yml", "a netlab topology"),
        (CASES / "sndlib.txt", "SNDlib.*sndlib/NAME"),
        (CASES / "typo-end.graphml", "'Bb', which is not among the nodes. Did you mean 'B'"),
        (CASES / "deep-dict.txt", "line 1: the attributes"),
        ("Topology: ( 5 Nodes, 8 Edges )", "BRITE"),
        ('<?xml version="1.0"?>\n<gexf><graph/></gexf>', "GEXF"),
        ('{"hosts": [], "switches": [], "links": []}', "MiniEdit"),
        ("to,cost,delay\nB,3,1", "line 1: the header needs two columns"),
        (",A,B,C\nA,0,#REF!,1\nB,1,0,1\nC,1,1,0", "line 2, under B: cost: '#REF!'"),
        (",A,B,C\nA,0,5,6\nB,5,0,7\nCc,6,7,0", "line 4: the row 'Cc' has no column"),
        ("from,A,B,C\nA,0,5,6\nB,5,0,7", "line 1: the column 'C' has no row"),
        ("A,B,1\n#N/A,C,2", "line 2: its first cell is the spreadsheet error #N/A"),
        ("from,to,cost\nA,B,high", "line 2: cost: 'high' is not a number"),
        ("to,2,3,4,5,6,7\n" + "".join(f"{n},1,1,1,1,1,1\n" for n in range(1, 7)), "the same names along both edges"),
        ("topology:\n  nodes:\n{{- range $i := seq 1 4 }}", "a template"),
        ("topology:\n  nodes: *all", r"line 2: this is not valid YAML: \*all names no value"),
        ("topology:\n  <<: a", "line 2: .* can merge only tables"),
        ("topology:\n  [a]: b", "line 2: .* a key is a list"),
        ("topology: a\n---\nb: c", "2 YAML documents"),
        ("topology:\n  a: ['{{x}}']\n b: c", "line 3: this is not valid YAML"),
        ("Id,Label\n0,A\n1,B", "a table of nodes"),
        ("1 A\n2 B\n#\n1 2", "Trivial Graph Format"),
        (",0,1,2\n0,0,1,10\n1,1,2,20\n2,2,3,5", "an adjacency matrix or an edge list"),
        ("*Vertices 2\n1 a\n2 b", "Pajek"),
        ("#!/usr/bin/python\nimport os\nimport sys", "Python program"),
        ("#x.py\n# GMT Mon\n# \n0 1 2\n1 2", "adjacency list"),
        ("A: B C\nB: C\nC: A", "adjacency list"),
        ("topology:\n  nodes: {a: , b: }\n  links: []\n  links: []", "line 2: .* 'links' twice"),
        ("Dear reader, this is\nno network at all", "neither its content nor its name"),
        (b"\x1f\x8b\x08", "compressed"),
        ("graph {\n a -- }", "line 2: this is not valid DOT"),
        ('{"nodes": [\n}', "line 2: this is not valid JSON"),
        ("topology:\n  nodes: {a: }\n  links: [{endpoints: ['a:1', 'b:1']}]", "link 1 ends at 'b'"),
    ],
)
def test_a_refusal_names_the_file_and_the_real_cause(source, cause, tmp_path):
    path = source if isinstance(source, Path) else write(tmp_path, "network", source)
    with pytest.raises(InputError, match=f"{path.name}: .*{cause}"):
        load_blueprint(str(path))


KEYS = [f"k{n}" for n in range(2000)]
PAST_A_LIMIT = {
    "defaults.graphml": (
        "<graphml>"
        + "".join(f'<key id="{key}" for="edge"><default>x</default></key>' for key in KEYS)
        + '<graph><node id="a"/><node id="b"/>'
        + '<edge source="a" target="b"/>' * 2000
        + "</graph></graphml>",
        "defaults and aliases",
    ),
    "defaults.dot": (f"graph {{ edge [{'=x '.join(KEYS)}=x] {'a -- b ' * 2000} }}", "defaults and aliases"),
    "aliases.yml": (
        f"v: &v {{{': x, '.join(KEYS)}: x}}\n" + CLAB % ("{endpoints: ['a:1', 'b:1'], vars: *v}," * 2000),
        "defaults and aliases",
    ),
    "merges.yml": ("topology: &e {}\nl: &l [" + "*e," * 2000 + "]\nm: [" + "{<<: *l}," * 400 + "]", "and aliases"),
    "one-over.dot": ("graph { @ " + " ".join(map(str, range(4001))) + "}", "4001 routers"),
    "links.toml": ("link = [" + '{ between = ["a", "b"] },' * 30_001 + "]", "30001 links"),
    "dotted.toml": ("a" + ".a" * 30_000 + "=1", "line 1: a key has more than"),
    "deep.toml": ("a=" + "[" * 5000, "nested too deeply"),
    "namesakes.gml": ("graph [" + 'node [ id 0 label "None" ]' * 20_000 + "]", "20000 routers"),
    # It is refused before the parser comes to the mistake.
    "one-way.gml": ("graph [ directed 1 @" + 'edge [ source 1 target "b" ]' * 30_001 + "]", "30001 links"),
    "deep.gml": ("graph [" + " a [" * 5000, "nested too deeply"),
    "deep.json": ('{"nodes":' + "[" * 50_000, "nested too deeply"),
    "deep.yml": ("topology: " + "[" * 50_000, "nest"),
    "deep.dot": ("graph " + "{" * 5000 + "}" * 5000, "nested too deeply"),
    "product.dot": ("graph { {%s} -- {%s} }" % ((" ".join(map(str, range(3000))),) * 2), "9000000 links"),
    "parallel.graphml": ("<graphml><graph>" + "<edge/>" * 70_000 + "</graph></graphml>", "70000 links"),
    "slow.edgelist": ("x y {'cost': ?}\n" + "".join(f"a{n} b{n} {{}}\n" for n in range(2000)), "4002 routers"),
    "dense.csv": (("1," * 399 + "1\n") * 400, "79800 links"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused(name, tmp_path):
    text, cause = PAST_A_LIMIT[name]
    with pytest.raises(InputError, match=cause):
        load_blueprint(str(write(tmp_path, name, text)))


def test_only_the_routers_of_a_dot_file_count_toward_the_limit(tmp_path):
    settings = 'rankdir=LR; "label"=<<b>a [title]</b>>; node [shape=box]; edge [label=<x]>]; graph [pad=-1]'
    routers = " ".join(f"r{n}" for n in range(3999))
    text = f'strict Graph lab {{ {settings}; subgraph cluster_0 {{ {routers} }} "r1":eth0:n -- nodes // end\n }}'
    assert len(load_blueprint(str(write(tmp_path, "n.dot", text))).routers) == 4000


def test_describe_shows_how_a_file_was_read_and_other_commands_warn(command):
    path = CASES / "both-directions.txt"
    described = json.loads(command("describe", path, "--json").stdout)
    (warning,) = described["warnings"]
    assert described["format"] == "edges"
    assert described["routers"] == ["A", "B"]
    assert [{key: link[key] for key in ("between", "cost", "cost_back")} for link in described["links"]] == [
        {"between": ["A", "B"], "cost": 2, "cost_back": 2},
        {"between": ["B", "A"], "cost": 50, "cost_back": 50},
    ]
    assert "A     B      2    50" in command("describe", path, "--directed").stdout
    done = command("sim", path)
    assert done.status == 0
    assert done.stderr == f"coretree: warning: {warning}\n"


def test_no_escape_character_reaches_the_terminal(command, tmp_path):
    named = write(tmp_path, "\x1b[31m.csv", "A,B,0.5")
    for path in (CASES / "ansi-error.gml", CASES / "ansi-key.toml", named, tmp_path / "\x1b[2J"):
        done = command("describe", path)
        assert "\x1b" not in done.stdout + done.stderr
        assert "\\x1b" in done.stdout + done.stderr
