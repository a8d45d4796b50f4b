"""Signs that a writer left out cells that its format lacks, which would make holes in the body."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...trusted.discrete.rows import number_rows
from ...trusted.text import place_text
from ..cells import family
from ..raw import Block

_TETRAHEDRON_FACES = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
#: The corners round each quadrilateral face.
_QUADRILATERALS = {
    "quad": [[0, 1, 2, 3]],
    "wedge": [[0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}


def check_pyramids(points: np.ndarray, blocks: list[Block]) -> None:
    """Refuse a hole like a pyramid: free faces of tetrahedra that rise from opposite edges of a base to one tip."""
    tetrahedra = [block.nodes[:, :4] for block in blocks if family(block.kind) == "tetra"]
    bases = [
        block.nodes[:, _QUADRILATERALS[family(block.kind)]].reshape(-1, 4)
        for block in blocks
        if family(block.kind) in _QUADRILATERALS
    ]
    if not tetrahedra or not bases:
        return
    faces = np.concatenate(tetrahedra)[:, _TETRAHEDRON_FACES].reshape(-1, 3)  # (sides, corners)
    numbers = number_rows(faces)[0]
    free = faces[np.bincount(numbers)[numbers] == 1]
    tips: dict[frozenset[int], set[int]] = {}
    for face in free.tolist():
        for tip in face:
            tips.setdefault(frozenset(face) - {tip}, set()).add(tip)
    quadrilaterals = np.concatenate(bases)
    for a, b, c, d in quadrilaterals[np.isin(quadrilaterals, free).all(axis=1)].tolist():
        for edge, opposite in (((a, b), (c, d)), ((b, c), (d, a))):
            if tips.get(frozenset(edge), set()) & tips.get(frozenset(opposite), set()):
                raise InputError(
                    f"a pyramid is missing at {place_text(points[[a, b, c, d]].mean(axis=0))}, since meshers leave "
                    "them out of this format. Export the mesh as MED or MSH."
                )


def check_gmsh_nodes(entities: np.ndarray, blocks: list[Block]) -> None:
    """Refuse a file of Gmsh's with nodes that no element uses, given the entity of each node.

    The points of the geometry come first, in rising order, and may well be unused: an arc's centre is.
    """
    used = np.zeros(len(entities), dtype=bool)
    for block in blocks:
        used[block.nodes] = True
    falls = np.flatnonzero(np.diff(entities) <= 0)
    if len(falls) and not used[falls[0] + 1 :].all():
        raise InputError("cells are missing, since Gmsh leaves prisms out of this format. Save the mesh as MSH.")
