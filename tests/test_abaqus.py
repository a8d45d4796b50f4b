"""A deck is read as Abaqus and CalculiX read it, or refused by the name of what is not understood."""

import pytest
from mesh_files import fuzz, sizes

from dolfinx_bounds.errors import InputError
from dolfinx_bounds.meshes.abaqus import read_abaqus
from dolfinx_bounds.meshes.abaqus_cards import MAX_DEPTH
from dolfinx_bounds.meshes.body import make_body

pytestmark = pytest.mark.serial

#: Four unit squares in a row.
NODES = "".join(f"{1 + x + 5 * y}, {x}., {y}.\n" for y in range(2) for x in range(5))
CELLS = "".join(f"{i}, {i}, {i + 1}, {i + 6}, {i + 5}\n" for i in range(1, 5))
STRIP = f"*NODE\n{NODES}*ELEMENT, TYPE=DC2D4, ELSET=all\n{CELLS}"
PART = f"*PART, NAME=p\n{STRIP}*END PART\n"
INSTANCE = "*INSTANCE, NAME=i, PART=p\n*END INSTANCE\n"
BAR = "*ELEMENT, TYPE=DC1D2, ELSET=bar\n9, 1, 2\n"
BASE = "*SURFACE, NAME=base\nall, S1\n"


def body(text, folder=None):
    return make_body(read_abaqus(text.encode(), folder))


@pytest.mark.parametrize(
    "text, cells, facets",
    [
        ("*ELSET, ELSET=a, GEN\n1, 3, 1\n", {"a": 3}, {}),
        ("*els, el = a, g e n\n1, 4, 3\n", {"a": 2}, {}),
        ("*ELSET, ELSET=a,\nGENERATE\n1, 3\n", {"a": 3}, {}),
        ("*ELSET,\n** a comment\nELSET=a,\n1, 3\n", {"a": 2}, {}),
        ("*ELSET, ELSET=a, GENERATE\n2, 999999999999, 1\n", {"a": 3}, {}),
        ("*ELSET, ELSET=a\n1, 2\n*ELSET, ELSET=b\nA, 4\n", {"a": 2, "b": 3}, {}),
        ("*ELEMENT, TYPE=HEATCAP, ELSET=m\n9, 1\n*HEATCAP, ELSET=m\n1.\n", {}, {}),
        ("*SURF, NAM=s, TYPE=ELEM\na, s1\n*ELSET, ELSET=a\n1, 2\n", {"a": 2}, {"s": 2}),
        ("*NSET, NSET=s\n6, 7, 8\n*SURFACE, NAME=s, TYPE=NODE\n1, 1.\n2, 1.\n", {}, {"s": 1}),
        (
            BASE + "*SURFACE, NAME=end\n4, S2\n*SURFACE, NAME=u, COMBINE=UNION\nbase, end\n",
            {},
            {"base": 4, "end": 1, "u": 5},
        ),
        (BAR + "*SURFACE, NAME=s\nbar, SPOS\n4, S2\n", {}, {"bar": 1, "s": 2}),
        ("*SYSTEM\n*MATERIAL, NAME=m\n*COND\n1.\n*STEP\n*SOME LOAD, OP=NEW\n1, 2\n*END STEP\n", {}, {}),
    ],
)
def test_groups(text, cells, facets):
    assert sizes(body(STRIP + text)) == ({"all": 4} | cells, facets)


@pytest.mark.parametrize(
    "text, note",
    [
        ("*SURFACE, NAME=s\n1, S1\n2, SPOS\n", '"s" is left out: SPOS'),
        ("*SURFACE, NAME=s, CROP\nbase\n0, 0, 0, 1, 1, 1\n", '"s" is left out: CROP'),
        ("*SURFACE, NAME=s, COMBINE=DIFFERENCE\na, b\n*NSET, NSET=s\n1, 2\n", '"s" is left out: COMBINE'),
        ("*TIE, NAME=t\na, b\n", "*TIE"),
    ],
)
def test_what_is_left_out_is_left_out_whole_and_noted(text, note):
    found = body(STRIP + text)
    assert not found.facet_groups and note in found.notes[0]


REFUSED = {
    "SYSTEM=C": STRIP.replace("*NODE", "*NODE, SYS=C"),
    "parameter OFFSET of .ELEMENT": STRIP.replace("ELSET=all", "OFFSET=10"),
    "parameter IN of .ELSET is unknown or short": STRIP + "*ELSET, ELSET=a, IN\n1\n",
    "ELSET twice": STRIP + "*ELSET, ELSET=a, ELSET=b\n1\n",
    "takes no value": STRIP + "*ELSET, ELSET=a, GENERATE=NO\n1, 3\n",
    "lacks its parameter ELSET": STRIP + "*ELSET\n1\n",
    "set by .PARAMETER": STRIP + "*ELSET, ELSET=<name>\n1\n",
    "a parameter or a set": STRIP + "*ELSET, ELSET=gen\n2\n*ELSET, ELSET=a,\ngen\n1, 4\n",
    "keyword .NODES is unknown": STRIP + "*NODES\n11, 0., 0.\n",
    "short for several": STRIP + "*EL\n",
    "NGE generates": STRIP + "*NGE\n1, 3\n",
    "SYST generates": "*SYST\n1., 0., 0.\n" + STRIP,
    "MODEL CHANGE": STRIP + "*STEP\n*MODEL CHANGE, REMOVE\n1\n*END STEP\n",
    "does not rise": STRIP + "*NSET, NSET=a, GENERATE\n1, 2000000000\n2000000000, 1\n",
    'face "S5"': STRIP + "*SURFACE, NAME=s\n1, S1\n2, S5\n",
    'face "F1"': STRIP + "*SURFACE, NAME=s\n1, F1\n",
    "more than an element and a face": STRIP + "*SURFACE, NAME=s\n1, S1, S3\n",
    "SURFACE names an element": STRIP + "*ELSET, ELSET=a\n1, 7\n*SURFACE, NAME=s\na, S1\n",
    "element 1 does not have the 4 nodes": STRIP.replace("7, 6\n2,", "7\n6, 2,"),
    "decimals with a point": STRIP.replace(".", ",0"),
    "no comma": STRIP.replace("2, 1., 0.", "2, 1. 0."),
    "duplicate cells": STRIP + "*ELEMENT, TYPE=DC2D4, ELSET=all\n5, 1, 2, 7, 6\n*ELSET, ELSET=a\n1\n",
    "after another set has used it": STRIP + "*ELSET, ELSET=a\nbar\n".join([BAR, BAR.replace("9,", "8,")]),
    "would conduct heat": STRIP + BAR + "*SOLID SECTION, ELSET=bar\n1.\n",
    "thicknesses from 1 to 2": STRIP
    + "*ELSET, ELSET=a\n1\n*ELSET, ELSET=b\n2\n*SOLID SECTION, ELSET=a\n,\n*SOLID SECTION, ELSET=b\n2.\n",
    "mixes axisymmetric": STRIP.replace("4, 4, 5,", "*ELEMENT, TYPE=DCAX4\n4, 4, 5,"),
    "two parts": PART + PART + INSTANCE,
    "two instances": PART + INSTANCE + INSTANCE,
    "not closed": PART.replace("*END PART\n", "") + PART + INSTANCE,
    "parameter LIBRARY": PART + INSTANCE.replace("PART=p", "LIBRARY=old"),
    "rotation of 7": PART + INSTANCE.replace("p\n", "p\n0, 0, 0\n0, 0, 0, 0, 0, 1, 22,5\n"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(InputError, match=message):
        body(REFUSED[message])


@pytest.mark.parametrize("parts", [1, 2])
@pytest.mark.parametrize("kind", ["DC2D8", "CPS9"])
def test_a_node_set_needs_the_mid_side_nodes(kind, parts):
    """The set has all four corners of a rectangle, and the middles of its two long sides."""
    points = [(0, 0), (2, 0), (2, 1), (0, 1), (1, 0), (2, 0.5), (1, 1), (0, 0.5), (1, 0.5)][: int(kind[-1])]
    text = "*PART, NAME=p\n*NODE\n" + "".join(f"{i}, {x}, {y}\n" for i, (x, y) in enumerate(points, 1))
    text += f"*ELEMENT, TYPE={kind}\n1, {', '.join(map(str, range(1, len(points) + 1)))}\n*END PART\n"
    text += "".join(f"*INSTANCE, NAME=i{i}, PART=p\n{2 * i}, 0\n*END INSTANCE\n" for i in range(parts))
    assert sizes(body(text + "*NSET, NSET=long, INSTANCE=i0\n1, 5, 2, 4, 7, 3\n"))[1]["long"] == 4


def test_only_the_elements_say_that_a_body_is_axisymmetric():
    assert body(STRIP.replace("DC2D4", "DCAX4")).axisymmetric and not body(STRIP).axisymmetric
    assert not body("*HEADING\nwritten by meshio v5.3.5\n" + STRIP.replace("DC2D4", "CAX4P")).axisymmetric


def test_included_files_are_read_in_place_and_recorded(tmp_path):
    (tmp_path / "sub").mkdir()
    files = {
        "sub/Mesh a.inp": "*NODE, INP=nodes.txt\n*ELEMENT, TYPE=DC2D4, ELSET=all\n*incl,\ninput=sub/cells.txt",
        "nodes.txt": NODES,
        "sub/cells.txt": "** data lines alone\n" + CELLS.strip(),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-16")
    found = body('** *INCLUDE, INPUT=none\n*INCLUDE, INPUT="sub\\Mesh a.inp"\n' + BASE, tmp_path)
    assert sizes(found) == ({"all": 4}, {"base": 4})
    assert sorted(found.files) == sorted(tmp_path / name for name in files)


def test_the_limits_of_including(tmp_path):
    folder = tmp_path / "deck"
    folder.mkdir()
    (tmp_path / "outside.inp").write_text(STRIP)
    (folder / "link.inp").symlink_to(tmp_path / "outside.inp")
    (folder / "self.inp").write_text("*INCLUDE, INPUT=self.inp\n")
    (folder / "empty.inp").write_text("")
    (folder / "many.inp").write_text("*INCLUDE, INPUT=empty.inp\n" * 200)
    for depth in range(MAX_DEPTH + 1):
        (folder / f"{depth}.inp").write_text(f"*INCLUDE, INPUT={depth - 1}.inp\n" if depth else STRIP)
    assert len(body(f"*INCLUDE, INPUT={MAX_DEPTH - 1}.inp\n", folder).cells) == 4
    outside = dict.fromkeys(["../outside.inp", tmp_path / "outside.inp", "link.inp"], "outside the deck's folder")
    others = {f"{MAX_DEPTH}.inp": "deeper", "self.inp": "itself", "many.inp": "more often", "none": "no such file"}
    for name, message in (outside | others).items():
        for keyword in ("INCLUDE", "NODE"):
            with pytest.raises(InputError, match=message):
                body(f"*{keyword}, INPUT={name}\n", folder)


def test_damaged_decks(tmp_path):
    deck = PART.replace("*END", "*ELSET, ELSET=a, GENERATE\n1, 3, 2\n*SOLID SECTION, ELSET=all\n1.\n*END")
    deck += INSTANCE.replace("p\n", "p\n1., 0., 0.\n0, 0, 0, 0, 0, 1, 90\n")
    deck += "*NSET, NSET=n, INSTANCE=i\n1, 2\n*NSET, NSET=m, ELSET=i.a\n*SURFACE, NAME=s\ni.a, S1\ni.2\n"
    words = b"NODE ELEMENT INCLUDE INPUT GEN PART INSTANCE SURFACE DC3D4 MASS T2D3 S4 SPOS".split()
    fuzz(lambda data: read_abaqus(data, tmp_path), deck.encode(), words)
