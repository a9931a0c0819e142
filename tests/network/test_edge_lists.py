import networkx as nx
import pytest

from stackweave import Function, InputError, Link, load

CLEAN = [("Oslo", "NO", 2.5), ("NO", "010", 1), ("010", "1.10", 1200)]


@pytest.mark.parametrize(
    "text",
    [
        "Oslo NO 2.5\nNO 010\n010 1.10 1200",
        "Oslo\tNO\t2.5\nNO\t010\t1\n010\t1.10\t1200\n",
        "Oslo  NO\t2.5  # the fjord\nNO   010 1\n% a comment\n010 1.10 1.2e3\n",
        "Oslo NO 2,5\nNO 010 1,0\n010 1.10 1200,0\n",
        "Oslo, NO, 2.5\nNO, 010, 1\n010, 1.10, 1200\n",
        "Oslo|NO|2.5\nNO|010|1\n010|1.10|1200\n",
        'source,target,weight\n"Oslo","NO","2.5"\n"NO","010",""\n"010","1.10","1,200"\n',
        "From;To;Cost\nOslo;NO;2,5\n;;\n\nNO;010;1\n010;1.10;1.200\n",
        "sep=;\nVon;Nach;Metric;;\nOslo;NO;2,5;;\nNO;010;1;;\n010;1.10;1\u00a0200;;\n",
        "Our links, as of May\n\nCost,Node A,Node B\n2.5,Oslo,NO\n1,NO,010\n1200,010,1.10\n",
        "Backbone;;\nExported by the NOC;;\n;;\nA end;Z end;OSPF cost\nOslo;NO;2,5\nNO;010;\n010;1.10;1200\n",
        "Backbone links\nOslo,NO,2.5\nNO,010,1\n010,1.10,1200\n",
        ",source,target,weight\n0,Oslo,NO,2.5\n1,NO,010,1.0\n2,010,1.10,1200.0\n",
        "Our backbone\nOslo NO 2.5\nNO 010 1\n010 1.10 1200\n",
        "a,b,cost\nOslo,NO,2.5\nNO,010,1\n010,1.10,1200\n",
        "# FromNodeId\tToNodeId\tWeight\nOslo\tNO\t2.5\nNO\t010\t1\n010\t1.10\t1200\n",
        'from,to,cost,remark\nOslo,NO,2.5,"two\nlines"\nNO,010,1,\n010,1.10,1200,"a ""b"""\n',
    ],
)
def test_tables_as_people_save_them(links, text):
    assert links(text) == CLEAN


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("New York,Los Angeles\nLos Angeles,San Jose\n", ("New York", "Los Angeles")),
        ("Site 1,Site 2\nSite 2,Site 3\n", ("Site 1", "Site 2")),
        ("Perth,+Australia1 Perth,+Australia2 3\n", ("Perth,+Australia1", "Perth,+Australia2")),
        ('"Paris, FR",Lyon\n', ("Paris, FR", "Lyon")),
        ('"New York" Boston 3\n', ("New York", "Boston")),
        ("Paris, FR;Lyon, FR\n", ("Paris, FR", "Lyon, FR")),
        ("a,b\nb,c\n", ("a", "b")),
        ("router1,router2\nrouter2,router3\n", ("router1", "router2")),
        ("router1 router2\n", ("router1", "router2")),
        ("RouterA,RouterB\nRouterC,RouterD\n", ("RouterA", "RouterB")),
        ("source,target,cost\nsource,hub,1\n", ("source", "hub")),
        ("from,to\nfrom,to\na,b\n", ("a", "b")),
        ("node1 node2 5\nnode3 node4 5\n", ("node1", "node2")),
        ("src dst\nsrc hub\nhub dst\n", ("src", "dst")),
        ("node1,node2\nx,y\n", ("x", "y")),
        ("u v\n1 2\n2 3\n", ("1", "2")),
        ("=1+1,Paris#2\n", ("=1+1", "Paris#2")),
    ],
)
def test_the_first_link(links, text, ends):
    assert links(text)[0][:2] == ends


def test_columns_are_known_by_title_and_unit(read):
    network = read(
        "src;dst;Bandwidth (Gbit/s);delay_us;Reliability;MTU;src port;dst port;directed;functions;Cots\n"
        "a;b;2,5;1500;99,9 %;9000;1;2;yes;Forward IPv4, encap ipv4 in gre;7\n"
        "b;c;100 Mbps;2 ms\n"
    )
    functions = Function.parse("forward ipv4") + Function.parse("encap ipv4 in gre")
    assert network.links == (
        Link("a", "b", 1, True, functions, (1, 2), 2500, 1.5, 0.999, 9000),
        Link("b", "c", bandwidth=100, delay=2),
    )
    assert "dropped: Cots (did you mean 'cost'?)" in network.notes[0]


def test_a_row_and_its_reverse_are_one_link_and_a_repeated_row_is_a_parallel_one(read):
    text = "a b 1\nb a 1.0\na b 1\nb c 2\nc b 3\nd d 1\n"
    network = read(text)
    assert network.links == (Link("a", "b"), Link("a", "b"), Link("b", "c", 2, True), Link("c", "b", 3, True))
    assert list(network.node_index) == ["a", "b", "c", "d"]
    assert [note.split(": ")[1].split(";")[0] for note in network.notes] == ["d", "1", "b to c, c to b"]
    assert [link.directed for link in read(text, direction="two-way").links] == [False] * 5
    assert [link.directed for link in read(text, direction="one-way").links] == [True] * 5


def test_ports_tell_a_reverse_row_from_another_cable(read):
    network = read("from,to,from_port,to_port\na,b,1,2\nb,a,2,1\nb,a,3,3\n")
    assert network.links == (Link("a", "b", ports=(1, 2)), Link("b", "a", ports=(3, 3)))


@pytest.mark.parametrize(
    "text",
    [
        "# source:topology|BGP\n1|2|-1\n2|3|0\n",
        "1|2|-1|bgp\n2|3|0|mlp\n",
        "1\t2\t-1\n2\t1\t1\n2\t3\t2\n3\t2\t2\n",
        "# FromNodeId\tToNodeId\tRelationship\n1\t2\t-1\n2\t3\t0\n",
    ],
)
def test_a_caida_relationship_is_not_a_cost(links, read, text):
    assert links(text) == [("1", "2", 1), ("2", "3", 1)]
    assert "relationships are dropped" in read(text).notes[0]


def test_small_costs_are_not_relationships(links):
    assert links("1 2 0\n2 3 2\n") == [("1", "2", 0), ("2", "3", 2)]


def test_the_edge_list_that_networkx_writes(tmp_path):
    nx.write_edgelist(nx.Graph([("a", "b", {"weight": 2, "delay": 3}), ("b", "c", {})]), tmp_path / "g")
    assert load(tmp_path / "g").links == (Link("a", "b", 2, delay=3), Link("b", "c"))


@pytest.mark.parametrize(
    ("text", "line", "option", "value", "first"),
    [
        ("from;to;cost\na;b;1,234\n", 2, "decimal", "comma", ("a", "b", 1.234)),
        ("from;to;cost\na;b;1.234\n", 2, "decimal", "comma", ("a", "b", 1234)),
        ("Hall 1,Hall 2\n", 1, "delimiter", "comma", ("Hall 1", "Hall 2", 1)),
        ("1 2 1\n2 3 -1\n", 2, "columns", "from,to,-", ("1", "2", 1)),
        ("a,b,fibre\nb,c,2\n", 1, "columns", "from,to,-", ("a", "b", 1)),
        ("a,b,1,5\nb,c,2,5\n", 1, "columns", "from,to,cost,-", ("a", "b", 1)),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    assert_refused, links, text, line, option, value, first
):
    assert_refused(text, line, f"stackweave import --{option} {value}", f"{option}={value!r}")
    assert links(text, **{option: value})[0] == first


def test_a_doubtful_first_row_is_a_warning_and_an_option_settles_it(read):
    text = "here,there\na,b\nb,c\n"
    assert "--header" in read(text).notes[0]
    assert len(read(text, header=True).links) == 2
    assert len(read("from,to\na,b\n", header=False).links) == 2


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("from,to,cost\n\na,b,1\nb,c,-2\n", 4, "zero or more"),
        ("a,b,NaN\nc,d,1\n", 1, "finite"),
        ("from,to,cost\na,b,1,5\n", 2, "expected 3 columns, not 4"),
        ("from,to,cost,Cost\na,b,1,2\n", 1, "'Cost' is repeated"),
        ("a,b\nc\nd,e\n", 2, "two nodes"),
        ("a,b\n,c\n", 2, "two nodes"),
        ('from,to,remark\na,b,"open\nb,c,x\n', 2, "never closed"),
        ("target,cost,delay\na,1,2\nb,1,2\n", 1, "no column for one end"),
        ("from,to\n", 1, "no links"),
        ("from,to,from_port,to_port\na,b,1,1\na,c,1,1\n", 3, "duplicate port: 1 of a"),
        ("from,to,from_port,to_port\na,b,1\n", 2, "both ends"),
        ("from,to,speed\na,b,3 knots\n", 2, "'knots' is not a unit"),
        ("from,to,functions\na,b,forward x\nb,c,froward x\n", 3, "did you mean 'forward'"),
        ("a,b\nb,c\x07\n", 2, "control character"),
    ],
)
def test_a_mistake_is_reported_with_its_line(assert_refused, text, line, words):
    assert_refused(text, line, words)


def test_columns_are_limited(assert_refused):
    assert_refused("from,to" + "".join(f",c{n}" for n in range(999)) + "\na,b\n", 1, "limit of 1,000")


def test_listed_columns_are_checked(read):
    with pytest.raises(InputError, match="did you mean 'delay'"):
        read("a b 1", columns="from,to,dealy")
    with pytest.raises(InputError, match="must list `from` and `to`"):
        read("a b 1", columns="from,cost")


def test_a_comment_that_looks_like_a_link_is_reported(read):
    network = read('# made in May, by us\nfrom,to,cost\n#1,b,3\nb,c,1\n"#2",c,2\n')
    assert [k.source for k in network.links] == ["b", "#2"]
    assert len(network.notes) == 1 and "dropped as comments: 3;" in network.notes[0]


@pytest.mark.parametrize("title", ["Reliability (%)", "Reliability %"])
def test_a_title_can_say_per_cent(read, title):
    assert read(f"from,to,{title}\na,b,99.9\n").links[0].reliability == 0.999


def test_gephis_types_are_directions(read):
    network = read("Source,Target,Type,Weight\na,b,Directed,1\nb,c,Undirected,1\n")
    assert [k.directed for k in network.links] == [True, False] and not network.notes


def test_a_table_with_one_end_is_not_read_as_links_to_its_types(read):
    with pytest.raises(InputError, match="no column for one end"):
        read("Target,Type,Weight\na,Directed,1\nb,Undirected,1\n")
