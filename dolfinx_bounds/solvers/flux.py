"""The flux, by a hybridised Raviart-Thomas method.

Each cell is condensed to a matrix S that gives its outflow for a temperature λ on its facets. The system for
λ says that the outflows match. However roughly it is solved, ``repair`` then makes the flux admissible.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ..trusted.checker.witness import Witness
from ..trusted.discrete.batches import Batch, cell_batches, side_batches
from ..trusted.discrete.coefficient import scaled_piola
from ..trusted.discrete.elements import lagrange, raviart_thomas
from ..trusted.discrete.fluxes import Splitting, axis_ends, clear_axis, end_values, splitting
from ..trusted.discrete.model import Load, Operator
from ..trusted.discrete.sample import Sample, expand, transform
from ..trusted.discrete.shapes import rule
from ..trusted.fields.field import piecewise
from ..trusted.parallel import total
from . import assembly, kernels
from .blocks import Block, Matrix, diagonal_rows, pack
from .cutting import cut_cells, cut_sides
from .densities import source_moments
from .effort import Effort
from .krylov import Coarse, Krylov, Level, Smoothing
from .patches import Stars
from .routing import route
from .smoothers import methods
from .stretched import Stretch, incomplete
from .temperature import DIAGONAL_WEIGHT, TemperatureSolver, interpolation

#: The diagonal of a cell's mass matrix is raised by this part, so that rounding leaves that of a sliver positive.
#: It only steers.
MASS_SHIFT = 2e-15


@dataclass(frozen=True)
class _Cells:
    """Condensed cells. Their fluxes are written in bubbles, balanced traces, the unit trace and the source's modes.

    Attributes:
        cells: Which.
        parts: Their basis.
        block: S, on the facet unknowns.
        bubbles: The best bubbles are minus this times the other coefficients.
        particular: The balanced traces at λ = 0 are minus this times the source's moments.
    """

    cells: np.ndarray
    parts: Splitting
    block: Block
    bubbles: np.ndarray
    particular: np.ndarray


@dataclass(frozen=True)
class FluxLoad:
    """A load for the facet system: the source's moments, the outflow at λ = 0, the inflow, and their sum.

    With a flux that is ``carried`` besides the conducted one, the source is that of the conducted one.
    """

    source: np.ndarray | None
    outflow: np.ndarray | float
    inflow: np.ndarray
    vector: np.ndarray
    carried: np.ndarray | None = None


class FluxSolver:
    """Solves for the flux with one operator."""

    def __init__(
        self,
        operator: Operator,
        degree: int,
        coarse: Callable[[], Coarse],
        nodal: Callable[[], TemperatureSolver],
        stretch: Stretch,
        effort: Effort,
    ) -> None:
        body = self.body = operator.body
        self.operator, self.element = operator, raviart_thomas(body.shape, degree)
        m = self.element.per_facet
        #: The unknowns of each side.
        self.dofs = body.facets[..., None] * np.int32(m) + self.element.orders[body.orientation]
        self.flat = self.dofs.reshape(body.count, self.element.traces)
        self._contact_masses = self._masses_on_contacts()
        self.condensed = [
            cells
            for batch in cut_cells(operator.medium)
            for pattern in np.unique(body.pattern[batch.cells])
            for cells in self._condense(
                replace(batch, cells=batch.cells[body.pattern[batch.cells] == pattern]), int(pattern)
            )
        ]
        self.diagonal = np.empty(self.flat.shape)
        for part in self.condensed:
            self.diagonal[part.cells] = part.block.packed[diagonal_rows(self.element.traces)].T
        #: About the conductance of each cell the way that it conducts worst. A sliver's is small.
        self.conductance = self.diagonal.max(axis=1, initial=0.0) / stretch.of_cells**2
        sides = cut_sides(operator, operator.ambient_tags, lambda tag: [])
        self.films = assembly.films(operator, sides, self._basis, degree, operator.convective)
        fixed = np.zeros((body.facet_halo.size, m), dtype=bool)
        fixed[body.facet_halo.reduce(body.facets[operator.held | body.on_axis], 1.0) > 0] = True
        blocks = [part.block for part in self.condensed] + self.films + self._stiffeners()
        self.matrix = Matrix(body.facet_halo, m, blocks, fixed.ravel())

        def level() -> Level:
            hats = self._projection(1).T
            vertices, halo = body.joined(0)
            return interpolation(body.facet_halo, halo, m, self.flat, vertices, hats), coarse()

        def stars() -> Stars:
            # A patch has the facets about an edge, or in the plane about a vertex.
            shape = body.shape
            centres = shape.edges if body.dim == 3 else np.arange(len(shape.vertices))[:, None]
            in_facet = (centres[:, None, :, None] == shape.facets[:, None]).any(axis=3).all(axis=2)  # (centres, facets)
            return Stars(*body.entities(body.dim - 2), self.flat, np.repeat(in_facet, m, axis=1))

        def layers(stack: ExitStack) -> tuple[Smoothing, Level]:
            # What varies quickly across a layer of stretched cells and slowly along it needs the full degree.
            solver = nodal()
            hats = self._projection(solver.degree).T
            up = interpolation(body.facet_halo, solver.matrix.halo, m, self.flat, solver.dofs, hats)
            return incomplete(self.matrix, stack), (up, solver.krylov.precondition)

        tried = methods(self.matrix, stretch, DIAGONAL_WEIGHT, stars, level, layers)
        self.krylov = Krylov("flux", self.matrix, body.dim, tried, effort)

    def _projection(self, degree: int) -> np.ndarray:
        """Return the matrix that takes a row of nodal values to its projection on the facets."""
        shape, (points, weights) = self.body.shape, rule(self.body.shape.facet, self.element.degree + degree)
        tables = [lagrange(shape, degree).values(shape.on_facet(i, points)) for i in range(len(shape.facets))]
        return np.hstack([(table.T * weights) @ self.element.outflow(points) for table in tables])

    def _basis(self, batch: Batch, at: Sample) -> tuple[np.ndarray, np.ndarray]:
        return self.element.trace_basis(at.local), self.dofs[batch.cells, batch.facet]

    def _masses_on_contacts(self) -> np.ndarray:
        """Return the matrices of ∫s²/h, as (sides on the cut, functions, functions). There λ is the sides' mean."""
        body, operator, element = self.body, self.operator, self.element
        sides = np.flatnonzero(body.cut)
        masses = np.empty((len(sides), element.per_facet, element.per_facet))
        points, weights = rule(body.shape.facet, 2 * element.degree + 4)
        table = element.outflow(points)  # (points, functions)
        for batch in side_batches(body, operator.medium.label, operator.contacts):
            at = batch.sample(points)
            factors = weights / (at(operator.film[batch.tag].entries[0]) * at.measure)  # (sides, points)
            masses[np.searchsorted(sides, batch.window.owners)] = table.T * factors[:, None] @ table
        return masses

    def _add_contacts(self, mass: np.ndarray, cells: np.ndarray, traces: np.ndarray) -> None:
        """Add the contacts to the mass matrices of some cells, whose functions have these facet coefficients."""
        cut = self.body.cut
        for facet, own in enumerate(traces.reshape(cut.shape[1], self.element.per_facet, -1)):
            chosen = np.flatnonzero(cut[cells, facet])
            if len(chosen):
                masses = self._contact_masses[
                    np.searchsorted(np.flatnonzero(cut), cells[chosen] * cut.shape[1] + facet)
                ]
                mass[..., chosen] += np.moveaxis(own.T[: len(mass)] @ masses @ own, 0, -1)

    def _condense(self, batch: Batch, pattern: int) -> list[_Cells]:
        element, parts, result = self.element, splitting(self.element, pattern), []
        columns = np.hstack(
            [
                parts.bubbles,
                parts.from_traces @ np.column_stack([parts.balanced, parts.unit]),
                parts.from_source,
            ]
        )
        inner, balanced = parts.bubbles.shape[1], parts.balanced
        free, lower = inner + balanced.shape[1], np.tril_indices(element.traces)

        def basis(points: np.ndarray) -> np.ndarray:
            return np.tensordot(columns, element.values(points), axes=(0, 0))

        def frame(at: Sample, k: np.ndarray) -> np.ndarray:
            return scaled_piola(at, k) / np.sqrt(at.measure)[..., None, None]

        for piece, mass in assembly.grams(self.operator.medium, batch, basis, 2 * element.degree, frame, np.s_[:free]):
            self._add_contacts(mass, piece.cells, columns[: element.traces])
            mass[np.arange(free), np.arange(free)] *= 1 + MASS_SHIFT
            kernels.sweep(mass, 0, inner)
            kernels.sweep(mass, inner, free)
            inverse = mass[inner:, inner:free]  # (balanced traces, balanced traces, cells)
            # Only one triangle of S is kept. It would turn what rounding lacks in symmetry into a leak.
            inverse = (inverse + inverse.swapaxes(0, 1)) / 2
            half = (balanced @ inverse).reshape(len(inverse), -1)
            matrices = (balanced @ half).reshape(element.traces, element.traces, -1)
            block = Block.of(self.flat[piece.cells], matrices[lower])
            result.append(_Cells(piece.cells, parts, block, mass[:inner, inner:].copy(), mass[inner:, free:].copy()))
        return result

    def _stiffeners(self) -> list[Block]:
        """Return terms that fix what the cells leave free: the level of a floating piece, and λ at the axis."""
        body, operator = self.body, self.operator
        roots = np.flatnonzero(operator.paths.exit < 0)
        best = self.diagonal[roots].argmax(axis=1)
        blocks = [Block.of(self.flat[roots, best, None], self.diagonal[roots, best][None])]
        if body.axisymmetric:
            ends = np.where(body.on_axis | operator.cooled, 0, axis_ends(body))
            for bits in (1, 2, 3):
                rows = end_values(self.element, bits)
                size = self.diagonal.reshape(self.dofs.shape)[ends == bits].max(axis=1) / np.sum(rows**2)
                blocks.append(Block.of(self.dofs[ends == bits], pack(rows.T @ rows)[:, None] * size))
        return [block for block in blocks if block.dofs.size]

    def load(self, load: Load, temperature: Witness, carried: np.ndarray | None = None) -> FluxLoad:
        """Return the load of the facet system. A carried flux, (cells, coefficients), may jump across facets."""
        body, element, degree = self.body, self.element, max(self.element.degree - 1, temperature.degree)
        moments = source_moments(self.operator.medium, load, degree)
        v = piecewise(temperature.degree, temperature.values)
        inflow = assembly.inflow(self.operator, load, self._basis, element.degree, self.matrix.size, v)
        if body.axisymmetric:
            weak = body.exterior & ~self.operator.convective
            inflow[self.dofs[weak]] = clear_axis(body, element, inflow[self.dofs])[weak]
        source = None
        outflow: np.ndarray | float = 0.0
        if moments is not None:
            points, weights = rule(body.shape, 2 * degree)
            own_basis = body.shape.legendre(element.degree - 1, points)
            source = moments @ ((body.shape.legendre(degree, points).T * weights) @ own_basis)
            if carried is not None:
                source -= carried @ element.divergence(element.degree - 1)
            source[:, 0] *= np.sqrt(body.shape.volume)
            outflow = self._outflow_of_source(source)
        if carried is not None:
            outflow = outflow + carried[:, : element.traces]
        stepped = [tag for tag in self.operator.contacts if tag in load.ambient]
        if stepped:
            # An ambient on the cut is constant on each side, and adds to λ as that side sees it.
            by_side = np.zeros(body.facets.shape)
            for batch in side_batches(body, self.operator.medium.label, stepped):
                by_side[batch.cells, batch.facet] = batch.sample(batch.form.centre)(load.ambient[batch.tag])[:, 0]
            added = np.repeat(by_side, element.per_facet, axis=1)  # (cells, facet coefficients)
            outflow = outflow + self._outflows(lambda part: added[part.cells].T)
        if isinstance(outflow, float):
            return FluxLoad(None, outflow, inflow, inflow)
        vector = inflow + np.bincount(self.flat.ravel(), outflow.ravel(), len(inflow))
        return FluxLoad(source, outflow, inflow, vector, carried)

    def _outflow_of_source(self, source: np.ndarray) -> np.ndarray:
        """Return the outflow of each cell at λ = 0, given its heat and the other moments of its source."""
        outflow = np.empty(self.flat.shape)
        for part in self.condensed:
            own = source[part.cells]
            particular = np.einsum("ijc,cj->ci", part.particular, own) @ part.parts.balanced.T
            outflow[part.cells] = own[:, :1] * part.parts.unit - particular
        return outflow

    def start(self, temperature: Witness) -> np.ndarray:
        """Return the projection of a temperature on the facets."""
        element, projection = self.element, self._projection(temperature.degree)
        result = np.full(self.matrix.size, np.nan)
        for part in self.condensed:
            values = temperature.values[part.cells].T
            result[part.block.dofs] = values[0] + projection.T @ (values - values[0])
        halo, m, cut = self.matrix.halo, element.per_facet, self.body.cut
        result = halo.forward(halo.gather(result.reshape(-1, m), np.fmax)).ravel()
        if self.body.is_cut:
            cells = cut.any(axis=1)
            halves = (temperature.values[cells] @ projection).reshape(-1, *self.dofs.shape[1:])[cut[cells]] / 2
            means = np.bincount(self.dofs[cut].ravel(), halves.ravel(), len(result)).astype(float).reshape(-1, m)
            on_cut = np.repeat(halo.reduce(self.body.facets[cut], 1.0) > 0, m)
            result = np.where(on_cut, halo.forward(halo.gather(means)).ravel(), result)
        return result

    def _outflows(self, on_facets: Callable[[_Cells], np.ndarray]) -> np.ndarray:
        """Return −Sλ by cell, given λ as (facet coefficients, cells)."""
        result = np.empty(self.flat.shape)
        for part in self.condensed:
            local = on_facets(part)
            numbers, product = np.arange(local.size, dtype=np.int32).reshape(local.shape), np.zeros(local.size)
            # S ignores a constant; taking it off first keeps the digits of a small flux in a good conductor.
            level = local[self.diagonal[part.cells[0]].argmax()]
            kernels.multiply(numbers, part.block.packed, (local - level).ravel(), product)
            result[part.cells] = -product.reshape(local.shape).T
        return result

    def repair(self, load: FluxLoad, trace: np.ndarray) -> tuple[Witness, float]:
        """Return an admissible flux near the one that λ gives, and the energy of the change."""
        body, element, operator = self.body, self.element, self.operator
        raw = self._outflows(lambda part: trace[part.block.dofs])
        raw += load.outflow
        halo = self.matrix.halo
        summed = np.bincount(self.flat.ravel(), raw.ravel(), self.matrix.size).astype(float, copy=False)
        mismatch = halo.forward(halo.gather(summed.reshape(-1, element.per_facet))).ravel()
        # The cell in which a change costs less takes the larger part of the mismatch.
        mine = np.repeat(self.conductance[:, None], self.dofs.shape[1], axis=1)
        share = np.divide(mine, mine + body.across(mine), out=np.zeros(mine.shape), where=~body.exterior)
        sides = mismatch[self.dofs]
        sides *= -share[..., None]
        sides += raw.reshape(sides.shape)
        given = body.exterior & ~operator.held & ~operator.convective
        sides[given] = -load.inflow[self.dofs[given]]
        clear_axis(body, element, sides)
        heat = np.zeros(body.count) if load.source is None else load.source[:, 0]
        carried = None if load.carried is None else load.carried[:, : element.traces]
        if carried is not None:
            heat = heat + carried.sum(axis=1)
        route(operator, element, sides, heat)
        traces = sides.reshape(raw.shape)
        # What a film would pass at λ need not be what its cell sends, and a weak film makes that costly.
        passed, films = -load.inflow, operator.cooled
        for block in self.films:
            kernels.multiply(block.dofs, block.packed, trace, passed)
        unmatched = np.sum((sides[films] - passed[self.dofs[films]]) ** 2, axis=1) @ operator.outlet[films]
        change = self.energy(np.subtract(traces, raw, out=raw)) + element.per_facet * total(body.comm, unmatched)
        if load.carried is None:
            return Witness(element.degree, self._interior(traces, load.source)), change
        flux = self._interior(traces - carried, load.source) + load.carried
        flux[:, : element.traces] = traces
        return Witness(element.degree, flux), change

    def energy(self, traces: np.ndarray) -> float:
        """Return about the energy of the flux with these outflows.

        For the change that ``repair`` makes, this bounds how far the flux is from the best one.
        """
        body, medium, element, found = self.body, self.operator.medium, self.element, []
        points, weights = rule(body.shape, 2 * element.degree - 2 * body.shape.simplex)
        table = np.tensordot(splitting(element, 0).from_traces, element.values(points), axes=(0, 0))
        for batch in cell_batches(body, medium.material, medium.conductivity):
            for piece in batch.split(len(weights)):
                at = piece.sample(points)
                frame = scaled_piola(at, medium.conductivity[batch.tag].values(at))
                flux = transform(expand(traces[piece.cells], table), frame)
                found.append(np.sum(np.einsum("cpi,cpi->cp", flux, flux) / at.measure @ weights))
        on_cut = traces.reshape(self.dofs.shape)[body.cut]
        found.append(np.einsum("si,sij,sj->", on_cut, self._contact_masses, on_cut))
        return total(body.comm, found)

    def _interior(self, traces: np.ndarray, source: np.ndarray | None) -> np.ndarray:
        """Return the fluxes of least energy with these outflows and this divergence."""
        flux = np.empty((self.body.count, self.element.element.dim))
        for part in self.condensed:
            parts, own = part.parts, traces[part.cells]
            ripple = np.zeros((len(own), parts.from_source.shape[1])) if source is None else source[part.cells, 1:]
            found = own @ parts.from_traces.T + ripple @ parts.from_source.T
            if len(part.bubbles):
                known = np.hstack([own @ parts.balanced, own.sum(axis=1, keepdims=True), ripple])
                found -= np.einsum("ijc,cj->ci", part.bubbles, known) @ parts.bubbles.T
            flux[part.cells] = found
        flux[:, : self.element.traces] = traces
        return flux
