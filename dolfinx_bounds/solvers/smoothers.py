"""Which smoothers to try on a mesh, and in what order. Every constant here only steers."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import numpy as np

from ..trusted.parallel import total
from .blocks import Matrix
from .krylov import SOON_DIRECT, Level, Method, Smoothing
from .patches import Patches, Stars
from .stretched import Stretch

#: A cell with a greater stretch gets patches from the start, and all do if more than this part of them would: of
#: simplices, and of hexahedra.
BAD_STRETCH = 12
MANY_BAD = {True: 0.3, False: 0.05}
#: If a typical cell has a greater stretch, the mesh is taken to consist of layers.
LAYERED = 30
#: Such a mesh is tried with layers before a factorisation if it has more unknowns than this.
LAYERS_FIRST = 80_000
#: The diagonal has stalled below this eigenvalue.
LEAST_OF_DIAGONAL = 0.006
#: The iterations of one solve after which the diagonal, patches and layers have stalled.
DIAGONAL_PATIENCE = 60
PATCH_PATIENCE = 80
LAYER_PATIENCE = 120
#: Those of patches on a large mesh that does not consist of layers, where the next methods cost far more.
LONG_PATIENCE = 250
#: The weight of patches against the coarse level.
PATCH_WEIGHT = 0.4


def methods(
    matrix: Matrix,
    stretch: Stretch,
    weight: float,
    stars: Callable[[], Stars],
    level: Callable[[], Level],
    layers: Callable[[ExitStack], tuple[Smoothing, Level]],
) -> list[Method]:
    """Return the preconditioners to try in turn. Collective.

    Args:
        matrix: The matrix.
        stretch: That of the cells.
        weight: That of the diagonal against the coarse level.
        stars: Gives the patches.
        level: Gives the level on the vertices.
        layers: Gives the method for layers of stretched cells.
    """
    body = stretch.body
    # A good contact joins the unknowns on its two sides as tightly as a thin cell does.
    bad = (stretch.of_cells > BAD_STRETCH) | body.cut.any(axis=1)
    count = total(body.comm, bad)

    def diagonal(stack: ExitStack) -> tuple[Smoothing, Level]:
        return partial(np.multiply, weight / matrix.diagonal()), level()

    def patches(cells: np.ndarray, stack: ExitStack) -> tuple[Smoothing, Level]:
        return Patches(matrix, stars(), cells, (PATCH_WEIGHT, weight), stack), level()

    cheap = Method(partial(patches, bad) if count else diagonal, DIAGONAL_PATIENCE, LEAST_OF_DIAGONAL)
    if body.dim == 2:
        # In the plane a factorisation costs little more than patches do.
        return [cheap]
    everywhere = Method(partial(patches, np.ones_like(bad)), PATCH_PATIENCE)
    by_layers = Method(layers, LAYER_PATIENCE, worth_from=SOON_DIRECT)
    strong = [everywhere._replace(patience=LONG_PATIENCE) if matrix.total > SOON_DIRECT else everywhere, by_layers]
    # The patches of hexahedra are large, and their stretched cells come in sheets.
    if stretch.typical > LAYERED or not body.shape.simplex:
        strong = [by_layers._replace(worth_from=LAYERS_FIRST), everywhere._replace(worth_from=SOON_DIRECT)]
    return strong if count > MANY_BAD[body.shape.simplex] * body.total else [cheap, *strong]
