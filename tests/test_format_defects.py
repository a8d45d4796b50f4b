"""Exodus II, MED, UNV, Nastran, Medit, VTK and DOLFIN XML: what is refused."""

import gzip
import random
import re
import tracemalloc
from pathlib import Path

import pytest
from format_files import DOLFIN, EXODUS, MEDIT, NASTRAN, POINTS, QUADS, UNV, VTK, VTU, WALL, exodus, meshb, read, sizes

from dolfinx_bounds.errors import InputError
from dolfinx_bounds.meshes.formats import packing

pytestmark = pytest.mark.serial

DATA = Path(__file__).parent / "data" / "meshes"
MED = (DATA / "wall-mm.med").read_bytes()
SYSTEM = "    -1\n  2420\n 1\npart\n 1 {} 0\nname\n1 0 0\n0 1 0\n0 0 1\n{} 0 0\n    -1\n"
TETRAHEDRON = "GRID,1\nGRID,2,,1.\nGRID,3,,,1.\nGRID,4,,,,1.\nCTETRA,1,1,1,2,3,4\nENDDATA\n"
SOLID = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
HUGE = "900000000"


def card(line, deck=NASTRAN):
    return deck.replace("ENDDATA", f"{line}\nENDDATA")


DEFECTS = {
    "exodus polygons": (exodus(POINTS, [(1, "", "NSIDED", [[1, 2, 5, 6]])]), "NSIDED"),
    "exodus bubble": (exodus(POINTS, [(1, "", "QUAD", [[1, 2, 5, 6, 3]])]), "type QUAD"),
    "exodus node 0": (exodus(POINTS, [(1, "", "QUAD4", [[0, 2, 5, 6]])]), "outside 1 to 6"),
    "exodus side": (exodus(POINTS, QUADS, [(1, "", [1], [5])]), "side 5 of a QUAD4"),
    "exodus shell's face": (exodus(POINTS, [(1, "", "SHELL4", [[1, 2, 5, 6]])], [(1, "", [1], [1])]), "side 1"),
    "exodus triangles": (exodus(SOLID, [(1, "", "TRI3", [[1, 2, 3]])], [(1, "", [1], [3])]), "two ways"),
    "exodus bars": (exodus(SOLID, [(1, "", "TET4", [[1, 2, 3, 4]]), (2, "", "BAR2", [[1, 2]])]), "BAR2"),
    "exodus names": (exodus(POINTS, QUADS, [(1, "a", [1], [4]), (2, "a", [2], [2])]), 'called "a"'),
    "exodus part": (exodus(POINTS, QUADS, num_processors=2), "epu"),
    "exodus count": (exodus(POINTS, QUADS, num_elem=int(HUGE)), "announces"),
    "exodus cdf5": (b"CDF\x05" + EXODUS[4:], "nccopy"),
    "other hdf5": ((DATA / "wall-gzip.h5").read_bytes(), "belongs to an XDMF file"),
    "med polygons": (MED.replace(b"QU4", b"POG"), "POG"),
    "med profile": (MED.replace(b"MED_NO_PROFILE", b"ONE_OF_PROFILE"), "profile"),
    "med unit": (MED.replace(b"mm    ", b"yd    "), "yd"),
    "med two units": (MED.replace(b"mm    ", b"cm    ", 1), "different units"),
    "unv dataset": (UNV + "    -1\n   754\n    -1\n", "dataset 754"),
    "unv cylindrical": (SYSTEM.format(1, 0) + UNV, "system 1"),
    "unv moved": (SYSTEM.format(0, 5) + UNV, "system 1"),
    "unv axisymmetric": (UNV.replace(" 44 ", " 84 "), "axisymmetric"),
    "unv spring": (UNV.replace(" 4 11 ", " 4 136 "), "type 136"),
    "unv member": (UNV.replace(" 8 4 0 0", " 8 5 0 0"), "element 5"),
    "unv face": (UNV.replace(" 8 4 0 0", " 8 4 0 2"), "whole elements"),
    "unv twice": (UNV.replace(" 4 11 ", " 2 11 "), "element 2 is defined twice"),
    "unv count": (UNV.replace("0 1\n4", f"0 {HUGE}\n4"), "announces"),
    "nastran link": (card("RBE2,9,10,1,20"), "RBE2 on line 19"),
    "nastran ring": (card("CTRIAX6,9,1,10,20,30"), "CTRIAX6"),
    "nastran include": (card("INCLUDE 'more.bdf'"), "INCLUDE"),
    "nastran superelement": (card("BEGIN SUPER=1"), "BEGIN"),
    "nastran replication": (card("=,*1,=,*1."), "= on line"),
    "nastran system": (card("GRDSET,,5"), "system 5"),
    "nastran circle": (card("GRDSET,,5\nCORD2R,5,5,0.,0.,0.,0.,0.,1.\n,1."), "system 5"),
    "nastran twice": (card("GRID,10"), "GRID 10 is defined twice"),
    "nastran stray continuation": (card("+OTHER,1,2"), "does not continue"),
    "nastran columns": (card("GRID    70              1. 2."), "'1. 2.'"),
    "nastran thickness": (NASTRAN.replace("PSHELL,2,1,.1", "PSHELL,2,1,.2"), "one thickness"),
    "nastran some mid-side nodes": (TETRAHEDRON.replace("3,4\n", "3,4,,2\n"), "4 or 10 grid points"),
    "nastran rod": (card("CROD,2,2,1,2\nPROD,2,1,.1", TETRAHEDRON), "PROD"),
    "medit keyword": (MEDIT.replace("Corners", "TrianglesP2Ordering"), "TrianglesP2Ordering"),
    "medit count": (MEDIT.replace("Vertices 6", f"Vertices {HUGE}"), "announces"),
    "medit node 0": (MEDIT.replace("6 1 3", "6 0 3"), "outside 1 to 6"),
    "medit comma": (MEDIT.replace("3 1 0", "3,0 1 0"), "'3,0'"),
    "vtk structured": (VTK.replace("UNSTRUCTURED_GRID", "STRUCTURED_POINTS\nDIMENSIONS 999 999 999"), "STRUCTURED_P"),
    "vtk strip": (VTK.replace("9 3 9 3", "9 3 6 3"), "vtu"),
    "vtk count": (VTK.replace("POINTS 6", f"POINTS {HUGE}"), "announces"),
    "vtk data count": (VTK.replace("CELL_DATA 4", f"CELL_DATA {HUGE}"), "announces"),
    "vtk field count": (VTK + f"FIELD more 1\npart 1 {HUGE} int\n1 2 3 4\n", "announces"),
    "vtk fewer types": (VTK.replace("4\n9 3 9 3", "2\n9 3"), "announces"),
    "vtu strip": (VTU.replace("8 3 70", "8 3 6"), "type 6"),
    "vtu pieces": (VTU.replace("</Piece>", "</Piece><Piece/>"), "2 pieces"),
    "vtu parallel": (VTU.replace('"UnstructuredGrid"', '"PUnstructuredGrid"'), "PUnstructuredGrid"),
    "vtu ghosts": (VTU.replace("region", "vtkGhostType"), "ghosts"),
    "vtu lz4": (VTU.replace('version="2.2"', 'compressor="vtkLZ4DataCompressor"'), "LZ4"),
    "vtu entity": (VTU.replace("<VTKFile", '<!DOCTYPE a [<!ENTITY b "c">]><VTKFile'), "entities"),
    "dolfin count": (DOLFIN.replace('size="6"', f'size="{HUGE}"'), "announces"),
    "dolfin index": (DOLFIN.replace('<vertex index="5"', '<vertex index="4"'), "each index once"),
    "dolfin curved": (DOLFIN.replace("<domains>", "<higher_order_coordinates/><domains>"), "higher_order"),
    "dolfin side": (DOLFIN.replace('local_entity="1"', 'local_entity="3"'), "lacks"),
    "su2": ("NDIME= 2\nNELEM= 1\n5 0 1 2 0\n", "not a mesh.*convert it"),
}


@pytest.mark.parametrize("name", DEFECTS)
def test_defect_is_named(tmp_path, name):
    content, message = DEFECTS[name]
    with pytest.raises(InputError, match="part: .*" + message):
        read(tmp_path, content)


def test_pyramids_that_gmsh_leaves_out_of_unv_are_missed(tmp_path):
    gmsh = pytest.importorskip("gmsh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 0.6)
        gmsh.model.mesh.setTransfiniteSurface(1)
        gmsh.model.mesh.setRecombine(2, 1)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "box.unv"))
    finally:
        gmsh.finalize()
    with pytest.raises(InputError, match="a pyramid is missing"):
        read(tmp_path, (tmp_path / "box.unv").read_bytes())


def test_a_packed_file_has_the_limit_of_a_plain_one(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more"):
        read(tmp_path, gzip.compress(MEDIT.encode()))


SAMPLES = {"medit": MEDIT, "nastran": NASTRAN, "unv": UNV, "vtk": VTK, "vtu": VTU, "dolfin": DOLFIN}
SAMPLES = {name: text.encode() for name, text in SAMPLES.items()}
SAMPLES |= {"exodus": EXODUS, "meshb": meshb(3, "<"), "med": MED, "hdf5": (DATA / "wall-hdf5.e").read_bytes()}
WORDS = [b"", b"0", b"-1", b"7", b"1.5", b"1e999", b"nan", HUGE.encode(), b"9" * 30, b"x", b",", b"\n", b"+", b"*"]
#: Far more than these small files need, and far less than their numbers ask for.
MEMORY = 50 * 2**20


def mutated(data, rng):
    """Return data with one word, one line or a few bytes changed."""
    if b"\0" in data:
        at = rng.choice([found.start() for found in re.finditer(rb"[^\0]", data)]) + rng.randrange(-3, 4)
        new = rng.choice([b"\0", b"\xff", b"\x7f", b"\xff" * 4, rng.randbytes(1)])
        return data[:at] + new + data[at + len(new) :]
    if rng.random() < 0.3:
        lines = data.splitlines(keepends=True)
        at = rng.randrange(len(lines))
        return b"".join(lines[:at] + rng.choice([[], [lines[at], rng.choice(lines)]]) + lines[at + 1 :])
    word = rng.choice(list(re.finditer(rb"[\w.+-]+", data)))
    return data[: word.start()] + rng.choice(WORDS) + data[word.end() :]


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused_in_little_memory(tmp_path, name):
    rng = random.Random(0)
    read(tmp_path, SAMPLES[name], scale=1e-3)
    tracemalloc.start()
    try:
        for _ in range(8 if name in ("med", "hdf5") else 40):
            try:
                read(tmp_path, mutated(SAMPLES[name], rng), scale=1e-3)
            except InputError as error:
                assert "\n" not in str(error) and len(str(error)) < 600
            assert tracemalloc.get_traced_memory()[1] < MEMORY
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_cut_file_never_gives_another_body(tmp_path, name):
    data = SAMPLES[name]
    for end in random.Random(0).sample(range(len(data)), 25):
        try:
            cells = sizes(read(tmp_path, data[:end], scale=1e-3))[0]
        except InputError:
            continue
        assert not cells or sum(cells.values()) == pytest.approx(sum(WALL[0].values()))
