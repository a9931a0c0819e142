"""Encodings, line ends and compression are the same for every format."""

import bz2
import gzip
import io
import lzma
import sys

import pytest

from stackweave import InputError, load
from stackweave.network.formats import limits

SAMPLES = {
    "yaml": "nodes: [Tromsø, NO]\nlinks:\n  - {from: Tromsø, to: NO, cost: 2.5}\n",
    "json": '{"nodes": ["Tromsø", "NO"],\n"links": [{"from": "Tromsø", "to": "NO", "cost": 2.5}]}\n',
    "node-link": '{"nodes": [{"id": "Tromsø"}, {"id": "NO"}],\n'
    '"edges": [{"source": "Tromsø", "target": "NO", "weight": 2.5}]}\n',
    "gml": 'graph [\nnode [ id 0 label "Tromsø" ]\nnode [ id 1 label "NO" ]\n'
    "edge [ source 0 target 1 weight 2.5 ]\n]\n",
    "graphml": '<?xml version="1.0" encoding="UTF-8"?>\n<graphml><key id="w" attr.name="weight"/><graph>\n'
    '<node id="Tromsø"/><node id="NO"/>\n'
    '<edge source="Tromsø" target="NO"><data key="w">2.5</data></edge></graph></graphml>\n',
    "pajek": '*Vertices 2\n1 "Tromsø"\n2 "NO"\n*Edges\n1 2 2.5\n',
    "edges": "from,to,cost\nTromsø,NO,2.5\n",
}
SAVED = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "carriage returns": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("format", SAMPLES)
def test_however_a_file_is_saved_it_is_the_same_network(links, format, saved):
    assert links(SAVED[saved](SAMPLES[format])) == [("Tromsø", "NO", 2.5)]


@pytest.mark.parametrize("format", SAMPLES)
def test_a_format_can_be_named(read, format):
    assert read(SAMPLES[format], format=format) == read(SAMPLES["yaml"])


def test_a_guessed_code_page_is_a_warning_and_an_option_settles_it(read):
    data = "Łódź,Kraków\n".encode("cp1250")
    assert "--encoding" in read(data).notes[0]
    assert list(read(data, encoding="cp1250").node_index) == ["Łódź", "Kraków"]


def test_xml_declares_its_code_page(read):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><graphml><graph><node id="Łódź"/></graph></graphml>'
    assert list(read(text.encode("iso-8859-2")).node_index) == ["Łódź"]


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ("é,a\n".encode() + "è,b\n".encode("cp1252"), 2, "--encoding"),
        ("a,b\nМосква,c\n".encode("cp1251"), 2, "--encoding"),  # noqa: RUF001
        (b"a,b\n\x81,c\n", 2, "--encoding"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", 1, "not a text file"),
        (b"PK\x03\x04....", None, "save the sheet as CSV"),
        (gzip.compress(b"a b\n" * 99)[:-9], None, "cut short"),
        (b"This is a letter to a friend\n", 1, "no other known format"),
    ],
    ids=range(7),
)
def test_what_is_not_a_topology_is_refused(assert_refused, content, line, words):
    assert_refused(content, line, words)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_size_is_limited_after_decompression_too(assert_refused, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    assert_refused(pack(b"a b\n" + b"\n" * 2**20), None, "limit of 1 MiB")


def test_lines_are_limited(assert_refused):
    assert_refused(b"a b" + b"\n" * 10_000_001, None, "limit of 10,000,000")


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"a b\n"))))
    assert list(load("-").node_index) == ["a", "b"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"format": "gmll"}, "did you mean 'gml'"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"encoding": "hex"}, "unknown encoding"),
        ({"delimiter": "::"}, "one character"),
        ({"delimiter": "comma"}, "is for the format edges, and this is gml"),
    ],
)
def test_a_wrong_option_is_refused(read, options, words):
    with pytest.raises(InputError, match=words):
        read(SAMPLES["gml"], **options)


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ('{\n  // two switches\n  "nodes": ["a"],\n  "links": []\n}\n', 2, "JSON has no comments"),
        ('/* ours */\n{"nodes": ["a"], "links": []}\n', 1, "JSON has no comments"),
        ("nodes:\u00a0[a, b]\nlinks: [[a, b]]\n", 1, "no-break space"),
        ("nodes:\n\u00a0\u00a0a:\nlinks: []\n", 2, "no-break space"),
        ('{"nodes": ["a"],\n \u201clinks\u201d: []}', 2, "straight quotation mark"),
    ],
)
def test_pasted_syntax_is_named_on_its_own_line(assert_refused, content, line, words):
    assert_refused(content, line, words)


def test_version_one_may_have_a_decimal_point(read, assert_refused):
    assert len(read('{"version": 1.0, "nodes": ["a"], "links": []}').nodes) == 1
    assert_refused('{"version": 1.1, "nodes": ["a"], "links": []}', 1, "not '1.1'")


@pytest.mark.parametrize("twin", ["ORLÉANS", "Orle\u0301ans", "Orléans\u200b"])
def test_names_that_only_look_different_are_reported_once(cli, write, twin):
    outcome = cli("check", write(f'{{"nodes": ["Orléans", "{twin}"], "links": []}}'))
    assert outcome.err.count("differ only in case, spacing or Unicode spelling") == 1


def test_two_unicode_spellings_in_a_table_are_one_node(read):
    network = read("from,to\nOrléans,Dijon\nDijon,Orle\u0301ans\n")
    assert list(network.node_index) == ["Orléans", "Dijon"]


def test_a_markdown_fence_is_skipped_and_lines_keep_their_numbers(links, assert_refused):
    assert links("```csv\nfrom,to\na,b\n```\n") == [("a", "b", 1)]
    assert_refused("```yaml\nnodes: [a]\nlinks: [[a, b]]\n```", 3, "unknown node 'b'")
