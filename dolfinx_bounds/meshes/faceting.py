"""Finding flat facets that seem to stand for a curved surface, and how far from them that surface lies.

It is a guess at what the author of a mesh meant, so every number here only steers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

#: Facets that meet at less than this angle lie in one plane. It allows for coordinates with six digits.
FLAT = np.radians(0.05)
#: Facets that meet at more than this are never neighbours on a curve. Gmsh gives a circle at least seven edges, which
#: meet at 51°, and a hexagon has 60°.
STEEPEST = np.radians(55)
#: Between facets that are known to lie on one curved surface, angles up to this count as its curvature.
STEEPEST_WITHIN = np.radians(80)
#: Neighbours on a curve differ in size by at most this factor; above the angle GENTLE, by the stricter one.
UNEVEN, UNEVEN_IF_STEEP = 3.0, 1.5
GENTLE = np.radians(32)
#: By dimension, the fewest planes that make a curved surface. In 2D, a steep one takes one more.
FEWEST = {2: 3, 3: 7}
#: By the number of a facet's corners: its ridges, the factor from its size over that of a ridge to its width across
#: that ridge, and the mean sagitta over the sum of angle times width.
RIDGES = {2: [[0], [1]], 3: [[0, 1], [1, 2], [2, 0]], 4: [[0, 1], [1, 3], [3, 2], [2, 0]]}
WIDTH = {2: 1.0, 3: 2.0, 4: 1.0}
SAGITTA = {2: 1 / 24, 3: 1 / 12, 4: 1 / 24}
#: By dimension, the growth in area over curvature times sagitta. It is below one, as flat facets tilt against a curve.
GROWTH = {2: 1 / 2, 3: 2 / 3}


class Facets(NamedTuple):
    """The facets on the outside of a body and between its materials.

    Attributes:
        vertices: (facets, corners). The numbers of their corners, in Basix's order.
        corners: (facets, corners, dim). Their coordinates.
        behind: (facets, dim). A point of the cell behind each.
        sheet: (facets, 2). The materials behind and in front; one and the same pair for all of the outside.
    """

    vertices: np.ndarray
    corners: np.ndarray
    behind: np.ndarray
    sheet: np.ndarray


class Bulges(NamedTuple):
    """What the curved surface would change, by facet.

    Attributes:
        curved: Whether the facet seems to stand for one.
        sagitta: Its mean distance in front of the facet; negative if it lies behind.
        growth: How much larger it is than the facet, as a share.
    """

    curved: np.ndarray
    sagitta: np.ndarray
    growth: np.ndarray


class _Hinges(NamedTuple):
    """The ridges at which two facets of a sheet meet: those two, the ridge's length, and the angle, convex if > 0."""

    one: np.ndarray
    other: np.ndarray
    length: np.ndarray
    angle: np.ndarray


def area_vectors(facets: Facets) -> np.ndarray:
    """Return the normals that point to the front, as long as the facets are large."""
    x = facets.corners
    if x.shape[1] == 2:
        vectors = (x[:, 1] - x[:, 0])[:, ::-1] * [1, -1]
    else:
        vectors = np.cross(x[:, -1] - x[:, 0], x[:, 2] - x[:, 1]) / 2
    outward = np.einsum("fi,fi->f", vectors, x.mean(axis=1) - facets.behind)
    return vectors * np.where(outward < 0, -1, 1)[:, None]


def _hinges(facets: Facets, normals: np.ndarray) -> _Hinges:
    ridges = np.array(RIDGES[facets.vertices.shape[1]])  # (ridges of a facet, ends)
    ends = np.sort(facets.vertices[:, ridges], axis=2).reshape(-1, ridges.shape[1])
    keys = np.hstack([ends, np.repeat(facets.sheet, len(ridges), axis=0)])
    order = np.lexsort(keys.T)
    same = np.pad((keys[order[1:]] == keys[order[:-1]]).all(axis=1), 1)
    # A ridge of more than two facets is no hinge.
    pairs = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    one, ridge = np.divmod(order[pairs], len(ridges))
    other = order[pairs + 1] // len(ridges)
    x = facets.corners[one[:, None], ridges[ridge]]  # (hinges, ends, dim)
    length = np.linalg.norm(x[:, -1] - x[:, 0], axis=1) if ridges.shape[1] == 2 else np.ones(len(one))
    turn = normals[other] - normals[one]
    angle = 2 * np.arcsin(np.minimum(np.linalg.norm(turn, axis=1) / 2, 1.0))
    ahead = facets.corners[other].mean(axis=1) - x.mean(axis=1)
    is_convex = np.einsum("hi,hi->h", ahead, normals[one]) < 0
    return _Hinges(one, other, length, np.where(is_convex, angle, -angle))


def _components(count: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    links = coo_array((np.ones(len(one), dtype=bool), (one, other)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def _is_narrow(facets: Facets, hinges: _Hinges, plane: np.ndarray) -> np.ndarray:
    """Return for each plane whether it has no vertex inside. One that has was meshed as a plane."""
    count = np.bincount(plane)
    if facets.corners.shape[2] == 2:
        return count == 1
    # Facets that surround a vertex have a cycle of hinges, and so as many hinges as facets.
    inner = plane[hinges.one] == plane[hinges.other]
    return np.bincount(plane[hinges.one[inner]], minlength=len(count)) < count


def _surfaces(facets: Facets, hinges: _Hinges, sizes: np.ndarray) -> np.ndarray:
    """Return for each facet the number of its curved surface, or −1."""
    dim = facets.corners.shape[2]
    steepness = np.abs(hinges.angle)
    is_flat = steepness < FLAT
    plane = _components(len(sizes), hinges.one[is_flat], hinges.other[is_flat])  # (facets,)
    narrow = _is_narrow(facets, hinges, plane)  # (planes,)
    one, other = plane[hinges.one], plane[hinges.other]
    areas = np.bincount(plane, sizes)
    ratio = np.maximum(areas[one] / areas[other], areas[other] / areas[one])
    allowed = np.where(steepness > GENTLE, UNEVEN_IF_STEEP, UNEVEN)
    linked = ~is_flat & (steepness < STEEPEST) & narrow[one] & narrow[other] & (ratio < allowed)
    if dim == 2:
        # A zigzag turns one way and then the other.
        ends = np.concatenate([one[linked], other[linked]])
        signs = np.tile(np.sign(hinges.angle[linked]), 2)
        steady = np.abs(np.bincount(ends, signs, len(areas))) == np.bincount(ends, minlength=len(areas))
        linked &= steady[one] & steady[other]
    surface = _components(len(areas), one[linked], other[linked])  # (planes,)
    needed = np.full(surface.max() + 1, FEWEST[dim])
    if dim == 2:
        needed[surface[one[linked & (steepness > GENTLE)]]] += 1
    is_curved = (np.bincount(surface) >= needed)[surface]  # (planes,)
    if dim == 3:
        # Triangles on a coarse surface meet at uneven angles, so a surface that has been found spreads over those.
        near = (steepness < STEEPEST_WITHIN) & narrow[one] & narrow[other] & (ratio < UNEVEN)
        surface = _components(len(areas), one[near], other[near])
        is_curved = np.isin(surface, surface[is_curved])
    return np.where(is_curved, surface, -1)[plane]


def bulges(facets: Facets) -> Bulges:
    """Return what the curved surfaces through the corners of the facets would change."""
    count, corners, dim = facets.corners.shape
    if count == 0:
        return Bulges(np.zeros(0, dtype=bool), np.zeros(0), np.zeros(0))
    vectors = area_vectors(facets)
    sizes = np.linalg.norm(vectors, axis=1)
    hinges = _hinges(facets, vectors / sizes[:, None])
    surface = _surfaces(facets, hinges, sizes)
    within = (surface[hinges.one] >= 0) & (surface[hinges.one] == surface[hinges.other])
    within &= np.abs(hinges.angle) < STEEPEST_WITHIN
    facet = np.concatenate([hinges.one[within], hinges.other[within]])
    angle = np.tile(hinges.angle[within], 2)
    length = np.tile(hinges.length[within], 2)
    if dim == 2:
        # The last edge of an arc bends at its free end as it does at the other.
        angle = angle * 2 / np.bincount(facet, minlength=count)[facet]
    widths = WIDTH[corners] * sizes[facet] / length
    sagitta = SAGITTA[corners] * np.bincount(facet, angle * widths, count)
    curvature = np.bincount(facet, angle * length, count) / (2 * sizes)
    return Bulges(surface >= 0, sagitta, GROWTH[dim] * curvature * sagitta)
