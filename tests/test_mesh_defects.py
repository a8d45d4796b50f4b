"""A defective mesh gets a message that names its defect, on every rank."""

import random

import numpy as np
import pytest
from mesh_files import SQUARE, msh, wall, write

from dolfinx_bounds.errors import InputError
from dolfinx_bounds.io import read_mesh
from dolfinx_bounds.meshes import reading as meshes

TWO = [(2, 1, (1, 2, 3)), (2, 1, (1, 3, 4))]
TET = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
CUBE = [*SQUARE, *((x, y, 1) for x, y, _ in SQUARE)]
INP = "*NODE\n1,0,0\n2,1,0\n3,0,1\n*ELEMENT,TYPE=DC2D3\n1,1,2,3\n"


def pair(corners, kind, shift, size=1.0):
    """Two cells with their own nodes, the second scaled and shifted."""
    count = len(corners)
    points = np.vstack([corners, size * np.array(corners) + shift]).tolist()
    return msh(points, [(kind, 1, range(1, count + 1)), (kind, 2, range(count + 1, 2 * count + 1))])


DEFECTS = {
    "surface": (
        msh(TET, [(2, 1, n) for n in ((1, 2, 3), (1, 2, 4), (1, 3, 4), (2, 3, 4))]),
        "only a surface",
    ),
    "upright": (msh([(x, 0, y) for x, y, _ in SQUARE], TWO), "2D mesh lies out of the x-y plane"),
    "bent": (msh([*SQUARE[:3], (0, 1, 0.01)], TWO), "out of the x-y plane"),
    "lines": (msh(SQUARE, [(1, 1, (1, 2))]), "no 2D or 3D cells"),
    "unmeshed": (msh([], []), "no cells"),
    "shifted": (pair(SQUARE, 3, (1, 0.1, 0)), 'parts "1" and "2" touch or overlap near .* do not match'),
    "offset": (pair(CUBE, 5, (1, 0.7, 0.7)), "do not match"),
    "small on large": (pair(CUBE, 5, (0.3, 0.3, 1), 0.01), "do not match"),
    "embedded": (pair(TET, 4, (0.1, 0.1, 0.1), 0.1), "do not match"),
    "hanging": (
        msh([*SQUARE, (0.5, 0.5, 0)], [TWO[0], (2, 1, (1, 5, 4)), (2, 1, (5, 3, 4))]),
        "do not match",
    ),
    "folded": (msh([*SQUARE[:3], (0.8, 0.2, 0)], TWO), "tangled"),
    "collapsed": (msh(SQUARE, [(3, 1, (1, 2, 1, 3))]), "degenerate"),
    "cubic": (msh(CUBE + TET, [(21, 1, range(1, 11))]), "above second order"),
    "nan": (msh([*SQUARE[:3], (0, "nan", 0)], TWO), "not finite"),
    "duplicate": (msh(SQUARE, [*TWO, (2, 1, (3, 2, 1))]), "duplicate cells"),
    "three cells": (msh([*SQUARE, (2, 0, 0)], [*TWO, (2, 1, (1, 5, 3))]), "three cells"),
    "stray facet": (msh(SQUARE, [(1, 4, (2, 4)), *TWO]), 'group "4" .* no face of any cell'),
    "missing node": (msh(SQUARE, TWO).replace("\n4 0 1 0", "\n5 0 1 0"), "does not define"),
    "node 0": (msh(SQUARE, TWO).replace("\n1 0 0 0", "\n0 0 0 0"), "numbered from 0"),
    "short count": (msh(SQUARE, TWO).replace("$Elements\n2", "$Elements\n1"), "cut off or damaged"),
    "long count": (
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 99999999 1 1\n0 1 0 1\n1\n0 0 0\n$EndNodes\n"
        "$Elements\n1 1 1 1\n0 1 15 1\n1 1\n$EndElements\n",
        "nodes that it announces",
    ),
    "no axis": (
        f"*PART,NAME=A\n{INP}*END PART\n*INSTANCE,NAME=B,PART=A\n0,0,0\n0,0,0,0,0,0,9\n*END INSTANCE",
        "damaged",
    ),
    "cut": (wall()[:-40], "cut off"),
    "empty": ("", "empty"),
    "version": (wall().replace("2.2 0 8", "3 0 8"), "version 3"),
    "cut xdmf": ("<Xdmf><Domain><Grid>", "cut off"),
    "entities": ('<!DOCTYPE Xdmf [<!ENTITY a "b">]><Xdmf>&a;</Xdmf>', "entities"),
    "cut inp": (INP[:-3], "cut off"),
    "include": (INP + "*INCLUDE, INPUT=../more.inp\n", "not followed"),
    "generated": (INP + "*NGEN\n1,3\n", "generates"),
    "spring": (INP + "*ELEMENT,TYPE=SPRINGA\n2,1,2\n", "SPRINGA"),
}


@pytest.mark.parametrize("name", DEFECTS)
def test_defect_is_named(shared_tmp, name):
    content, message = DEFECTS[name]
    with pytest.raises(InputError, match="part.msh: .*" + message):
        read_mesh(write(shared_tmp / "part.msh", content))


def test_a_thin_gap_is_no_contact(shared_tmp):
    named = read_mesh(write(shared_tmp / "a.msh", pair(CUBE, 5, (1.0001, 0.2, 0))))
    assert named.mesh.topology.index_map(3).size_global == 2


def test_a_script_is_not_run(shared_tmp):
    script = f'SystemCall "touch {shared_tmp}/ran";\n'
    with pytest.raises(InputError, match="not a mesh"):
        read_mesh(write(shared_tmp / "script.msh", script))
    write(shared_tmp / "wall.msh.opt", script)
    read_mesh(write(shared_tmp / "wall.msh", wall() + script))
    assert not (shared_tmp / "ran").exists()


def test_missing_files_folders_and_large_files(shared_tmp, monkeypatch):
    with pytest.raises(InputError, match="no such file"):
        read_mesh(shared_tmp / "none.msh")
    with pytest.raises(InputError, match="folder"):
        read_mesh(shared_tmp)
    monkeypatch.setattr(meshes, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        read_mesh(write(shared_tmp / "wall.msh", wall()))


@pytest.mark.serial
def test_a_file_cut_anywhere_is_refused(tmp_path, capfd):
    text = wall().strip()
    for length in random.Random(1).sample(range(len(text)), 100):
        with pytest.raises(InputError):
            meshes.read_body(write(tmp_path / "cut.msh", text[:length]))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name, message", [("pinn_heatsink.msh", "only a surface"), ("abaqusreader_tet4.inp", "do not match")]
)
def test_other_peoples_defects(shared_meshes, name, message):
    with pytest.raises(InputError, match=message):
        read_mesh(shared_meshes / name)
