"""The Abaqus tokenizer, on decks with known cards."""

import pytest

from sca_plate.toolkit.decks import read_cards

VOCABULARY = {"NODE": "INPUT NSET", "NSET": "NSET GENERATE", "INCLUDE": "INPUT", "NGEN": ""}


@pytest.fixture
def read(tmp_path):
    def included_file(card, chain):
        return chain[-1].parent / card["INPUT"] if "INPUT" in card.options else None

    def read(text):
        (tmp_path / "a.inp").write_text(text)
        return read_cards(tmp_path / "a.inp", VOCABULARY, included_file)

    return read


@pytest.mark.parametrize(
    ("text", "keyword", "options", "rows"),
    [
        (' * ns , n s = "a, b", gen', "NSET", {"NSET": "a, b", "GENERATE": ""}, []),
        ("*N, x=1\n1", "N", {"X": "1"}, ["1"]),
        (
            "*Nset,\n** a=b\n\n,,\n nset=A,\nGen\n1, 2",
            "NSET",
            {"NSET": "A", "GENERATE": ""},
            ["1, 2"],
        ),
        ("*Nset, nset=A,\nGeneral", "NSET", {"NSET": "A"}, ["General"]),
        ("a title\n*Other, file=a, b.ori, c\x1a", "OTHER", {"FILE": "a, b.ori", "C": ""}, []),
    ],
)
def test_keyword_lines(read, text, keyword, options, rows):
    (card,) = read(text)
    assert (card.keyword, card.options, [row.text for row in card.rows]) == (keyword, options, rows)


def test_data_lines_keep_their_locations_through_comments_and_includes(read, tmp_path):
    (tmp_path / "b.inp").write_text("** nodes\n3\n*Nset\n")
    nodes, nset = read("*Node,\n nset=A\n1\n\n** more\n2\n*Inc, inp=b.inp\n4\n")
    assert nodes.text.split() == ["1", "2", "3"]
    assert [row.location for row in nodes.rows] == ["line 3", "line 6", "line 2 of b.inp"]
    assert (nset.line.location, nset.rows[0].location) == ("line 3 of b.inp", "line 8")
