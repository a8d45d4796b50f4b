"""MSH files in each version and byte order give one mesh, whatever their numbers, or a message."""

import struct

import pytest
from mesh_files import SQUARE, fuzz, msh, sizes

from dolfinx_bounds.errors import InputError
from dolfinx_bounds.meshes.body import make_body
from dolfinx_bounds.meshes.msh import read_msh

pytestmark = pytest.mark.serial

POINTS = [(0, 0, 0), (3, 0, 0), (3, 2, 0), (0, 2, 0)]
#: The dimension, Gmsh's type, the entity, the physical group and the rows of the points.
ELEMENTS = [(1, 1, 11, 5, (0, 1)), (2, 2, 21, 6, (0, 1, 2)), (2, 2, 22, 7, (0, 2, 3))]
FORMS = [(version, order) for version in ("2.2", "4.1") for order in ("", "<", ">")]


def rectangle(version, order, numbers=(2_000_000_000, 7, 300_000_000, 1), grouped=True, elements=ELEMENTS):
    """Return a file, which is text if there is no byte order."""

    def line(types, *values):
        return struct.pack(order + types, *values) if order else " ".join(map(str, values)).encode() + b"\n"

    def section(name, *lines):
        return b"".join([f"${name}\n".encode(), *lines, f"\n$End{name}\n".encode()])

    head = section("MeshFormat", f"{version} {int(bool(order))} 8\n".encode(), line("i", 1) if order else b"")
    count = len(elements)
    listed = []
    for i, (dim, kind, entity, group, rows) in enumerate(elements, 1):
        own = [numbers[row] for row in rows]
        if version == "4.1":
            listed += [line("iiiQ", dim, entity, kind, 1), line(f"{1 + len(own)}Q", i, *own)]
        else:
            start = (kind, 1, 2, i) if order else (i, kind, 2)
            listed.append(line(f"{6 + len(own)}i", *start, group * grouped, entity, *own))
    if version == "2.2":
        nodes = [line("iddd", number, *x) for number, x in zip(numbers, POINTS, strict=True)]
        return head + section("Nodes", b"4\n", *nodes) + section("Elements", b"%d\n" % count, *listed)
    entities = [
        line(f"i6dQ{int(grouped)}iQ", entity, *[0] * 6, int(grouped), *[group] * grouped, 0)
        for _, _, entity, group, _ in elements
    ]
    nodes = [line("4Q", 1, 4, min(numbers), max(numbers)), line("iiiQ", 2, 21, 0, 4), line("4Q", *numbers)]
    return (
        head
        + section("Entities", line("4Q", 0, count - 2, 2, 0), *entities)
        + section("Nodes", *nodes, *(line("ddd", *x) for x in POINTS))
        + section("Elements", line("4Q", count, count, 1, count), *listed)
    )


@pytest.mark.parametrize("version, order", FORMS)
def test_large_and_unordered_node_numbers(version, order):
    assert sizes(make_body(read_msh(rectangle(version, order)))) == ({"6": 3, "7": 3}, {"5": 3})


@pytest.mark.parametrize("version, order", FORMS)
def test_entities_are_the_groups_where_there_are_no_others(version, order):
    construction_line = (1, 1, 12, 0, (1, 3))
    body = make_body(read_msh(rectangle(version, order, grouped=False, elements=[construction_line, *ELEMENTS])))
    assert body.from_entities and sizes(body) == ({"21": 3, "22": 3}, {"11": 3})


@pytest.mark.parametrize("version, order", FORMS)
def test_wrong_node_numbers(version, order):
    for numbers, message in (((1, 2, 3, 3), "same number, 3"), ((1, 2, 0, 3), "numbered from 0")):
        with pytest.raises(InputError, match=message):
            read_msh(rectangle(version, order, numbers))


def test_entities_do_not_stand_in_for_groups_that_were_lost():
    body = make_body(read_msh(msh(SQUARE, [(1, 0, (1, 2)), (3, 0, (1, 2, 3, 4))], [(1, 1, "hot")]).encode()))
    assert sizes(body) == ({}, {}) and "Mesh.SaveAll" in body.notes[0]


OLD, NEW = (rectangle(version, "", (1, 2, 3, 4)) for version in ("2.2", "4.1"))
NAMES = b'$PhysicalNames\n2\n2 6 "a"\n2 6 "b"\n$EndPhysicalNames\n'
REFUSED = {
    "uses the node 0": OLD.replace(b"22 1 3 4", b"22 1 3 0"),
    "element 3 does not have the 3 nodes": OLD.replace(b"22 1 3 4", b"22 3 4"),
    "element 2 does not have the 3 nodes": OLD.replace(b"21 1 2 3", b"21 1 2 3 4"),
    "a line does not have 4": OLD.replace(b"3 0 0\n3 3", b"3 0\n0 3 3"),
    "a line does not have 3": NEW.replace(b"3 0 0\n3 2 0", b"3 0\n0 3 2 0"),
    "3.5 stands where a whole number": OLD.replace(b"22 1 3 4", b"22 1 3.5 4"),
    "underscore": OLD.replace(b"3 3 2 0", b"3 3 2_0 0"),
    "more than it announces": NEW.replace(b"3 3 1 3\n", b"2 2 1 2\n"),
    "ends early": NEW.replace(b"2 21 0 4", b"2 21 0 400000000"),
    "lacks the entity 23": NEW.replace(b"2 22 2 1", b"2 23 2 1"),
    "dimension 1 has elements of type triangle": NEW.replace(b"2 22 2 1", b"1 11 2 1"),
    "type 99": OLD.replace(b"3 2 2 7", b"3 99 2 7"),
    "above the limit": OLD.replace(b"3 2 2 7", b"3 2 2 4294967302"),
    'both "a" and "b"': OLD + NAMES,
    "several .PhysicalNames": OLD + NAMES + NAMES,
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(InputError, match=message):
        read_msh(REFUSED[message])


@pytest.mark.parametrize("version, order", [form for form in FORMS if form[1] != ">"])
def test_damaged_files(version, order):
    fuzz(read_msh, rectangle(version, order), [b"1", b"3", b"15"])
