"""The cells and facets that legacy DOLFIN's mesh functions and value collections refer to."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import numpy as np

from ...errors import InputError
from ...trusted.text import excerpt
from ..raw import cut_off
from .numbers import reals, whole

UNMARKED = np.iinfo(np.int64).min
#: DOLFIN gives the largest unsigned number of 32 or 64 bits to what is not marked.
_UNSET = (float(2**32 - 1), float(2**64 - 1))
#: The largest chance, if markers were scattered at random, that a wrong numbering of the facets would look right.
_CHANCE = 1e-9
_FUNCTIONS = ("mesh_function", "meshfunction")


def column(parent: Element, tag: str, key: str) -> np.ndarray:
    """Return one numerical attribute of all children, which must be as many as announced and have one tag."""
    where = f"<{excerpt(parent.tag)}>"
    if other := next((child.tag for child in parent if child.tag != tag), None):
        raise InputError(f"<{excerpt(other)}> in {where} is not read. Write the mesh as XDMF.")
    if parent.get("size", "").strip() != str(len(parent)):
        raise cut_off(f"{where} does not have the size that it announces")
    words = [child.get(key, "").split() for child in parent]
    if any(len(word) != 1 for word in words):
        raise cut_off(f"a <{tag}> in {where} does not have one number as its {key}")
    return reals(" ".join(word for (word,) in words), where)


def in_index_order(parent: Element, values: np.ndarray, tag: str) -> np.ndarray:
    """Return the children's values, sorted by their indices."""
    indices = column(parent, tag, "index")
    order = np.argsort(indices)
    if not np.array_equal(indices[order], np.arange(len(indices))):
        raise cut_off(f"<{excerpt(parent.tag)}> does not have each index once")
    return values[order]


class Simplices:
    """Cells with their facets, as DOLFIN numbers them.

    DOLFIN sorts the vertices of each cell as it reads them. Side i then lies opposite vertex i.

    Attributes:
        facets: The vertices of each facet, in lexicographic order.
        first_side: For each facet, the first side that is it, counted over all cells.
        of_cell: The facet of each side, by cell and side.
    """

    def __init__(self, cells: np.ndarray) -> None:
        cells = np.sort(cells, axis=1)
        corners = cells.shape[1]
        sides = np.stack([np.delete(cells, side, axis=1) for side in range(corners)], axis=1)  # (cells, sides, corners)
        self.facets, self.first_side, numbers = np.unique(
            sides.reshape(-1, corners - 1), axis=0, return_index=True, return_inverse=True
        )
        self.of_cell: np.ndarray = numbers.reshape(cells.shape)

    def cell_markers(self, sources: list[Element]) -> np.ndarray:
        """Return the marker of each cell."""
        count = len(self.of_cell)
        markers = np.full(count, UNMARKED)
        for source in sources:
            if source.tag in _FUNCTIONS:
                _mark(markers, np.arange(count), _function(source, count))
            else:
                _mark(markers, *_collection(source, np.arange(count)[:, None]))
        return markers

    def facet_markers(self, sources: list[Element], regions: np.ndarray) -> np.ndarray:
        """Return the marker of each facet, given those of the cells."""
        count = len(self.facets)
        markers = np.full(count, UNMARKED)
        for source in sources:
            if source.tag in _FUNCTIONS:
                _mark(markers, np.arange(count), self._renumbered(_function(source, count), regions))
            else:
                _mark(markers, *_collection(source, self.of_cell))
        return markers

    def _renumbered(self, values: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """Return the values of a function that names its facets only by their index.

        Later releases of DOLFIN number the facets lexicographically, and earlier ones as the cells meet them.
        The file does not say which wrote it. A wrong numbering scatters the markers through the body, so one is
        taken only if it alone leaves a single value on all facets inside the regions, and not by chance.
        """
        sides = self.of_cell.ravel()
        side_regions = np.repeat(regions, self.of_cell.shape[1])
        inside = np.bincount(sides) == 2  # (facets,)
        inside[sides[side_regions != side_regions[self.first_side[sides]]]] = False
        as_met = values[np.argsort(np.argsort(self.first_side))]
        if (values == values[0]).all():
            return values
        fitting = [one for one in (values, as_met) if len(np.unique(one[inside])) == 1]
        if len(fitting) == 1:
            marked = np.count_nonzero(values != fitting[0][inside][0])
            if (1 - inside.mean()) ** marked < _CHANCE:
                return fitting[0]
        raise InputError(
            "the facets are given by index, and it is not clear which release of DOLFIN numbered them. "
            "Use the file that the mesh was converted from, or write the markers again from DOLFIN."
        )


def _values(source: Element, tag: str) -> np.ndarray:
    values = column(source, tag, "value")
    unset = np.isin(values, _UNSET)
    return np.where(unset, UNMARKED, whole(np.where(unset, 0, values), "a list of markers"))


def _function(source: Element, count: int) -> np.ndarray:
    if len(source) != count:
        raise InputError(f"there are {len(source)} markers for {count} entities. Write them again from this mesh.")
    return in_index_order(source, _values(source, "entity"), "entity")


def _collection(source: Element, entities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the entities and the values of a collection. ``entities`` is by cell and local number."""
    if source.tag != "mesh_value_collection":
        raise InputError(f"<{excerpt(source.tag)}> is not read as markers. Write the mesh as XDMF.")
    cells = whole(column(source, "value", "cell_index"), "a list of markers")
    local = whole(column(source, "value", "local_entity"), "a list of markers")
    if ((cells < 0) | (cells >= entities.shape[0]) | (local < 0) | (local >= entities.shape[1])).any():
        raise InputError("a marker is on a cell or a side that the mesh lacks. Write the markers again from this mesh.")
    return entities[cells, local], _values(source, "value")


def _mark(markers: np.ndarray, entities: np.ndarray, values: np.ndarray) -> None:
    entities = entities[values != UNMARKED]
    values = values[values != UNMARKED]
    before = markers[entities]
    markers[entities] = values
    if (markers[entities] != values).any() or ((before != UNMARKED) & (before != values)).any():
        raise InputError("a cell or a facet has two different markers, counting those in <domains>. Keep only one.")
