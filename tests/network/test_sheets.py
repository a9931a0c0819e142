"""Cabling sheets and adjacency matrices, as text and in workbooks, and tables that once were misread."""

import csv
import io
import zipfile
from datetime import date

import openpyxl
import pytest

from stackweave import Function, InputError, Link, Network, Node, load, save
from stackweave.network.formats import limits

TRIANGLE = [("sw1", "sw2", (1, 1)), ("sw2", "sw3", (2, 1)), ("sw3", "sw1", (2, 2))]
CABLES = "sw1,{0}1,sw2,{0}1\nsw2,{0}2,sw3,{0}1\nsw3,{0}2,sw1,{0}2\n"
RING = [("s1", "s2", 5), ("s1", "s4", 2), ("s2", "s3", 3), ("s3", "s4", 7)]


def cables(network):
    return [(k.source, k.target, k.ports) for k in network.links]


def workbook(merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def with_member(data, name, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w", 8) as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return buffer.getvalue()


@pytest.mark.parametrize("cell", ["10|20|30", "x; y", "main fibre;", "a\tb", "a b c d"])
@pytest.mark.parametrize("header", ["from,to,cost,note", "u,v,cost,note"])
def test_a_header_settles_the_delimiter(links, header, cell):
    assert links(f"{header}\na,b,1,{cell}\nb,c,2,{cell}\n") == [("a", "b", 1), ("b", "c", 2)]


def test_rows_that_another_delimiter_splits_better_are_refused(assert_refused):
    assert_refused("a,b,1,10|20|30\nb,c,2,10|20|30\n", 1, "--delimiter comma")


@pytest.mark.parametrize(
    "text",
    [
        "link_id,u,v,cost\n1,a,b,5\n2,b,c,7\n",
        "n,u,v,cost\n1,a,b,5\n2,b,c,7\n",
        "owner,u,v,cost\nus,a,b,5\nthem,b,c,7\n",
        "Kabel,u,v,cost\nk1,a,b,5\nk2,b,c,7\n",
    ],
)
def test_ends_under_unknown_titles_are_found_by_their_names_and_reported(read, links, text):
    assert links(text) == [("a", "b", 5), ("b", "c", 7)]
    assert any("'u' and 'v' are guessed" in note for note in read(text).notes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,u,v,cost\np,a,b,5\nq,a,c,7\n", "--columns"),
        ("ID,Label,Termination A,Termination B,Type\n1,c1,eth1,eth1,CAT6\n", "no column names a device"),
        ("0 1 5\n2 0 3\n1 2 0\n", "--from matrix"),
        ("1 -> 2\n2 -> 3\n", "--columns from,-,to"),
        ("1,1,2,1\n2,2,3,1\n", "--columns from,from_port,to,to_port"),
    ],
)
def test_a_table_that_does_not_show_its_ends_is_refused(assert_refused, text, words):
    assert_refused(text, 1, words)


def test_numbers_that_a_later_column_shares_do_not_make_it_an_end(links):
    assert links("a,b,w\n2,6,1\n1,3,10\n") == [("2", "6", 1), ("1", "3", 1)]
    assert links("a,b,kind,owner\n1,2,fibre,us\n") == [("1", "2", 1)]
    assert links("router,peer\n") == [("router", "peer", 1)]


def test_a_line_of_counts_is_no_link(read, links):
    assert links("3 2\n0 1\n1 2\n") == [("0", "1", 1), ("1", "2", 1)]
    assert len(links("3 2\n0 1\n1 2\n", header=False)) == 3
    assert "if it counts the nodes and links" in read("9 2\n0 1\n1 2\n").notes[0]


def test_a_section_above_the_header_is_reported(read):
    assert "above the header" in read("NODES 2\na 1\nb 2\nsrc dest weight\na b 1\n").notes[0]


@pytest.mark.parametrize("kind", ["", "eth", "Gi0/", "ge-0/0/", "Ethernet 1/"])
@pytest.mark.parametrize(
    "header",
    [
        "Source Device,Source Port,Destination Device,Destination Port",
        "Switch,Port,Neighbor,Neighbor Port",
        "Device,Interface,Device,Interface",
        "Source,,Destination,\nDevice,Port,Device,Port",
        "Device A,Termination A,Device B,Termination B",
        "Side A,Termination A,Side B,Termination B",
        "side_a_device,side_a_name,side_b_device,side_b_name",
        "A Device,A Port,Z Device,Z Port",
        "Local Device,Local Interface,Remote Device,Remote Interface",
        "node1,port1,node2,port2",
    ],
)
def test_cabling_sheets(read, header, kind):
    network = read(f"{header}\n{CABLES.format(kind)}")
    assert cables(network) == TRIANGLE
    assert any("interface names are dropped" in note for note in network.notes) == bool(kind)


@pytest.mark.parametrize("joint", [":eth", "-eth", " Gi0/", " ge-0/0/", " Ethernet 1/"])
def test_an_end_may_hold_its_interface(read, joint):
    text = "Source,Target\n" + CABLES.replace(",{0}", joint)
    assert cables(read(text)) == TRIANGLE
    assert len(read(text, columns="from,to").nodes) == 6


def test_an_end_with_two_neighbours_is_a_whole_name(read):
    network = read("from,to\ndc1:rack1,dc1:rack2\ndc1:rack2,dc2:rack1\n")
    assert [node.name for node in network.nodes] == ["dc1:rack1", "dc1:rack2", "dc2:rack1"]
    assert "line 3 gives 'dc1:rack2' a second neighbour" in network.notes[0]
    assert cables(read("from,to\nHall E1,Hall E2\n")) == [("Hall E1", "Hall E2", None)]


def test_a_list_of_all_ports_with_their_speeds(read):
    network = read(
        "Switch,Port,Connected To,Remote Port,Speed\n"
        "a,1,b,1,1000BASE-T\na,2,,,auto\na,3,c,1,2.5GBase-T\nb,2,c,2,auto\n"
    )
    assert [(k.ports, k.bandwidth) for k in network.links] == [((1, 1), 1000), ((3, 1), 2500), ((2, 2), None)]
    assert network.notes == ("ports with nothing at the far end are dropped, on lines 3",)


@pytest.mark.parametrize("text", ["| from | to |\n|---|:--:|\n| a | b |\n", "from  to\n----  --\na     b\n"])
def test_the_rule_beneath_a_header_is_no_link(links, text):
    assert links(text) == [("a", "b", 1)]


def test_interfaces_that_end_in_one_number_get_different_ports(read):
    text = "from,from_port,to,to_port\na,Gi1/1,b,eth0\na,Gi0/1,b,eth1\na,Gi0/2,b,7\n"
    assert [k.ports for k in read(text).links] == [(3, 2), (1, 1), (2, 7)]


def test_a_cable_that_is_listed_from_both_ends_is_one_link(read):
    text = (
        "Device,Port,Neighbor,Neighbor Port\na,Gi0/1,b,Gig 0/2\nb,GigabitEthernet0/2,a,GigabitEthernet0/1\n"
    )
    assert cables(read(text)) == [("a", "b", (1, 2))]


def test_datapath_ids_name_the_nodes_and_stay_their_dpids(read):
    network = read("src_dpid,src_port,dst_dpid,dst_port\n7,2,0x2a,1\n")
    assert cables(network) == [("7", "0x2a", (2, 1))]
    assert [node.dpid for node in network.nodes] == [7, 42]


def test_netbox_sites_are_not_devices_and_power_cables_are_not_links(read):
    network = read(
        "side_a_site,side_a_device,side_a_type,side_a_name,side_b_site,side_b_device,side_b_type,side_b_name\n"
        "hq,sw1,dcim.interface,eth1,hq,sw2,dcim.interface,eth3\n"
        "hq,sw1,dcim.powerport,PSU1,hq,pdu,dcim.poweroutlet,4\n"
    )
    assert cables(network) == [("sw1", "sw2", (1, 3))]
    assert any("circuit cables are dropped, on lines 3" in note for note in network.notes)


@pytest.mark.parametrize(
    "text",
    [
        "Node,s1,s2,s3,s4\ns1,0,5,0,2\ns2,5,0,3,0\ns3,0,3,0,7\ns4,2,0,7,0\n",
        "Our costs\n;s1;s2;s3;s4\ns1;-;5;;2\ns2;5;-;3;\ns3;;3;-;7\ns4;2;;7;-\n",
        ",s1,s2,s3,s4\ns1,,5,,2\ns2,,,3\ns3,,,,7\ns4\n",
        "s1 s2 s3 s4\ns1 0 5 inf 2\ns2 5 0 3 inf\ns3 inf 3 0 7\ns4 2 inf 7 0\n",
        "NODE,S1,S2,S3,S4,Notes\ns1,0,5e0,0,2,new\ns2,5,0,3,0\ns3,0,3,0,7,old\ns4,2,0,7,0\n",
        "s1,s2,s3,s4,Node\n0,5,0,2,s1\n5,0,3,0,s2\n0,3,0,7,s3\n2,0,7,0,s4\n",
        "s1,s2,s3,s4\n0,5,0,2\n5,0,3,0\n0,3,0,7\n2,0,7,0\n",
        "from/to,s1,s2,s3,s4\ns1,0.0,5,0,2\ns2,5.0,0,3,0\ns3,0,3,0,7\ns4,2,0,7,0\n",
    ],
)
def test_adjacency_matrices(read, text):
    assert read(text).links == tuple(Link(*link) for link in RING)


def test_a_matrix_without_names_or_with_numbers_for_names(read, links):
    triangle = [("0", "1", 1), ("0", "2", 1), ("1", "2", 1)]
    assert links("0 1 1\n1 0 1\n1 1 0\n") == links(",0,1,2\n0,0,1,1\n1,1,0,1\n2,1,1,0\n") == triangle
    assert "read as an adjacency matrix" in read("0 1 1\n1 0 1\n1 1 0\n").notes[0]
    assert links("1 2 3\n2 3 4\n3 4 5\n") == [("1", "2", 3), ("2", "3", 4), ("3", "4", 5)]
    assert links("a,b,1\nb,c,1\nc,a,1\n") == [("a", "b", 1), ("b", "c", 1), ("c", "a", 1)]


def test_an_uneven_matrix_has_one_way_links(read):
    network = read(",a,b,c\na,0,1,4\nb,1,0,0\nc,5,0,0\n")
    assert network.links == (Link("a", "b"), Link("a", "c", 4, True), Link("c", "a", 5, True))


def test_a_mistake_in_a_matrix_has_its_line(assert_refused):
    assert_refused(",aa,bb,cc\naa,0,1,1\nbb,1,0,1\nccc,1,1,0\n", 4, "did you mean 'cc'")
    assert_refused("n,A,B,C\nr1,0,1,1\nr2,1,0,1\nr3,1,1,0\n", 2, "needs a column of its name")
    assert_refused(",a,b,c\na,0,1,1\nb,1,0,-3\nc,1,1,0\n", 3, "zero or more")


def test_a_workbook_is_read_from_the_sheet_that_has_links(read, links):
    table = [["Cabling"], [], [None, "From", "To", "Cost"], [None, "a", 7, 1.234], [None, 7.0, "c", "2"]]
    data = workbook(Cover=[["Our lab"]], Links=table, Ring=[[None, "x", "y"], ["x", 0, 3], ["y", 3, 0]])
    assert links(data) == [("a", "7", 1.234), ("7", "c", 2)]
    assert "the sheet 'Links' is read, and not Cover, Ring" in read(data).notes[0]
    assert links(data, sheet="Ring") == [("x", "y", 3)]
    with pytest.raises(InputError, match="did you mean 'Ring'"):
        read(data, sheet="Rings")


def test_a_merged_cell_counts_for_each_of_its_rows(read):
    rows = [["Switch", "Port", "Peer", "Peer Port"], ["a", "Gi0/1", "b", 1], [None, "Gi0/2", "c", 1]]
    assert cables(read(workbook("A2:A3", Links=rows))) == [("a", "b", (1, 1)), ("a", "c", (2, 1))]


@pytest.mark.parametrize(
    ("cell", "words"),
    [(date(2025, 1, 2), "the date"), ("#N/A", "the error #N/A"), ("=1+1", "no saved result")],
)
def test_a_cell_that_is_not_what_was_typed_matters_only_if_it_is_read(assert_refused, links, cell, words):
    assert_refused(workbook(S=[["from", "to"], ["a", "b"], ["b", cell]]), 3, "'to'", words)
    assert_refused(workbook(S=[[None, "a", "b"], ["a", 0, 1], ["b", cell, 0]]), 3, words)
    assert links(workbook(S=[["from", "to", "laid"], ["a", "b", cell]])) == [("a", "b", 1)]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda xml: xml + b" " * 2**20, "once unpacked, the workbook is larger than the limit of 1 MiB"),
        (lambda xml: b'<!DOCTYPE w [<!ENTITY a "b">]>' + xml, "entity declarations"),
        (lambda xml: b"<a>" * 40, "nested more than 32"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="999999999"'), "more cells than the limit"),
        (lambda xml: xml.replace(b'r="B2"', b'r="XFD2"'), "more columns than the limit"),
        (lambda xml: xml[:-40], "not valid XML"),
    ],
    ids=range(6),
)
def test_the_limits_hold_for_a_workbook(read, monkeypatch, change, words):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    monkeypatch.setattr(limits, "MAX_CELLS", 20_000)
    data = with_member(workbook(S=[["from", "to"], ["a", "b"]]), "xl/worksheets/sheet1.xml", change)
    with pytest.raises(InputError, match=words):
        read(data)


def test_names_stay_text_in_the_sheets_that_we_write(tmp_path):
    names = ["=1+1", "@SUM(A1)", "-2", "'=x", "#N/A", "007", 'é,"q"']
    links = [Link(name, "hub", 1.234, index == 0, ports=(1, index + 1)) for index, name in enumerate(names)]
    network = Network([Node(name, Function.parse("forward ipv4")) for name in [*names, "hub"]], links)
    for file in (tmp_path / "n.csv", tmp_path / "n.xlsx"):
        assert save(network, file) == []
        assert load(file).links == network.links
    with (tmp_path / "n.csv").open(encoding="utf-8-sig") as text:
        assert [row[0] for row in csv.reader(text)][1:4] == ["'=1+1", "'@SUM(A1)", "'-2"]
    column = openpyxl.load_workbook(tmp_path / "n.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in column] == [(name, "s") for name in names]
    assert "left out: node functions" in save(load("4in6"), tmp_path / "n.csv")[0]


def test_a_workbooks_text_may_group_digits_with_a_point(assert_refused, links):
    assert_refused(workbook(links=[["from", "to", "cost"], ["a", "b", "1.000"]]), 2, "may mean 1000 or 1")
    assert links(workbook(links=[["from", "to", "cost"], ["a", "b", 1.234]])) == [("a", "b", 1.234)]
