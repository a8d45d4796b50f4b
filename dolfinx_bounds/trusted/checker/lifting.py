"""The price of a prescribed temperature that a witness does not match exactly. Theory, lemmas 10 to 10b.

The difference δ = u_D − v is extended into the body by a lifting L: its values at the vertices by their hat functions,
and the rest, on each side and edge, with a weight that falls linearly to zero across the cell. L is never formed. Only
bounds on it are, from the size V of δ at the vertices and its slope G along the sides.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..discrete.bernstein import bernstein
from ..discrete.body import Body
from ..discrete.elements import lagrange, raviart_thomas
from ..discrete.enclosure import HULL_DEGREE, Enclosure
from ..discrete.fluxes import sides_of
from ..discrete.integrals import SHARE, extremes, fields_of, gathered, integrals
from ..discrete.leaves import slope_of_leaf, with_normals
from ..discrete.model import Load, Operator
from ..discrete.prescribed import Parts, decided
from ..fields.field import ZERO, Field, derivative
from ..fields.intervals import Range, times
from ..parallel import anywhere, largest, total
from .sides import film_areas, outflow
from .terms import Problem, Terms
from .witness import Witness

#: Hat functions whose coefficients are at most V add up to a slope of at most this times V. Theory, lemma 10 (1).
FROM_VERTICES = 2
#: The extension from a face of a tetrahedron is bounded by this times G′, and any other by G′. Theory, lemma 10 (2).
FROM_A_TRIANGLE = 5 / 3

#: These only steer. By dimension, a side is cut while the bound on the slope of δ is SLACK times its samples, down to
#: LEVELS. A slope within QUIET times its rounding is no reason to cut, as long as that is below LOUDEST.
SLACK = {2: 1.003, 3: 1.1}
LEVELS = {2: 10, 3: 4}
QUIET = 1e4
LOUDEST = 1e300
#: By how many degrees the interpolant of that slope, and the lattice of its samples, exceed v. They only steer.
HULL_ADDED = 6
SAMPLES_ADDED = 3
#: The reach b of lemma 10b is this many times L on the films, or this part of v if that is more. They only steer, but
#: the first must exceed 1.
REACH_OF_LIFTING = 100
REACH_OF_TEMPERATURE = 1e-6


@dataclass(frozen=True)
class Lifting:
    """Bounds M on L and on each of its reference derivatives. Each array is (cells,), and L is the sum of two parts.

    Attributes:
        of_constants: For the part that the rounding of constant temperatures makes.
        of_formulas: For the other part.
        on_films: For the size of that other part on the sides where the temperature is free.
    """

    of_constants: np.ndarray
    of_formulas: np.ndarray
    on_films: np.ndarray


def add_lifting(terms: Terms, operator: Operator, problem: Problem, other_flux: Witness) -> Lifting:
    """Add ∫s*δ to B₀, where s* is the outflow of the other problem, and return the bounds on L. Collective."""
    body = operator.body
    constant_errors, formulas = _add_constants(terms, operator, problem, other_flux)
    of_constants = np.zeros(body.count)
    if anywhere(body.comm, constant_errors):
        # Lemma 10 (1): a constant δ is the sum of its hat functions.
        of_constants = FROM_VERTICES * _largest_at_vertices(operator, constant_errors).max(axis=1)
    if not anywhere(body.comm, bool(formulas)):
        return Lifting(of_constants, of_formulas=np.zeros(body.count), on_films=np.zeros(body.count))

    v = problem.pair.temperature
    _add_formulas(terms, operator, formulas, v, other_flux)
    deltas = [(batch, prescribed - v.field) for batch, prescribed in formulas]
    at_vertices = _largest_at_vertices(operator, _sizes_at_corners(body, deltas))  # V, (cells, vertices)
    slopes = _slopes(body, deltas, v.degree)  # G, (cells, facets)
    reason = "The prescribed temperature near {where} has a slope or a pole that could not be bounded."
    terms.blame(body, slopes.sum(axis=1), reason)

    # Lemma 10 needs δ to be continuous.
    jumps = _may_jump(operator, problem.load)
    slopes = np.where(jumps, np.inf, slopes)
    reason = "The prescribed temperature may jump near {where}. If it does not, write its kink with abs, min or max."
    terms.blame(body, np.where(jumps.any(axis=1), np.inf, 0.0), reason)

    of_formulas = _extension(operator, at_vertices, slopes)
    # In 2D only the hat functions reach the free sides. Lemma 10 (4).
    on_films = at_vertices.max(axis=1) if body.dim == 2 else of_formulas
    return Lifting(of_constants, of_formulas, on_films)


def _add_constants(terms: Terms, operator: Operator, problem: Problem, other_flux: Witness) -> tuple[np.ndarray, Parts]:
    """Pay for ∫s*δ over the held sides on which u_D is a constant, and v is that constant as it was rounded.

    Returns:
        A bound on |δ| on those sides, (cells, facets); and the other held sides, with their u_D.
    """
    body = operator.body
    v = problem.pair.temperature
    on_facets = lagrange(body.shape, v.degree).on_facets  # (facets, nodes of a facet)
    other_traces = sides_of(raviart_thomas(body.shape, other_flux.degree), other_flux.values)
    errors = np.zeros(body.facets.shape)
    formulas = []
    for batch, prescribed in operator.settled(problem.load).parts:
        # A constant that is one branch of a conditional counts as a formula, since it may jump to the other.
        as_given = prescribed is problem.load.fixed.get(batch.tag, ZERO)
        on_side = v.values[batch.cells][:, on_facets[batch.facet]]  # (sides, nodes of a facet)
        if as_given and prescribed.value is not None and (on_side == prescribed.value).all():
            # δ is one unknown number, and the coefficients of a side add up to its ∫s*.
            errors[batch.cells, batch.facet] = prescribed.error
            heat = np.abs(other_traces[batch.cells, batch.facet]).sum(axis=1)
            terms.base_error[batch.cells] += prescribed.error * heat
        else:
            formulas.append((batch, prescribed))
    return errors, formulas


def _add_formulas(terms: Terms, operator: Operator, formulas: Parts, v: Witness, other_flux: Witness) -> None:
    """Add ∫s*δ over some held sides, given with their u_D. Theory, lemma 5. Collective."""
    body = operator.body
    other_outflow = outflow(operator, other_flux)
    integrands = {prescribed: (other_outflow * (prescribed - v.field),) for _, prescribed in formulas}
    parts = [(batch, integrands[prescribed]) for batch, prescribed in formulas]
    found = integrals(body, parts, True, [SHARE * terms.eta_product(body.comm)])
    (values,), (errors,) = found.values, found.errors  # (pieces,)
    cells = found.owners // len(body.shape.facets)
    np.add.at(terms.base, cells, values)
    np.add.at(terms.base_error, cells, errors)


def _largest_at_vertices(operator: Operator, on_sides: np.ndarray) -> np.ndarray:
    """Return at each vertex the largest of some numbers on the held sides that meet there, or zero. Collective.

    The numbers are (cells, facets), and the result is (cells, vertices).
    """
    body = operator.body
    cells, facets = np.nonzero(operator.held)
    vertices, halo = body.joined(0)
    corners = vertices[cells[:, None], body.shape.facets[facets]]  # (held sides, vertices of a facet)
    return halo.reduce(corners, on_sides[cells, facets, None], np.maximum)[vertices]


def _sizes_at_corners(body: Body, deltas: Parts) -> np.ndarray:
    """Bound |δ| at the vertices of each side, (cells, facets)."""
    result = np.zeros(body.facets.shape)
    for batch, delta in deltas:
        for corner in batch.form.vertices:
            size = batch.at_point(corner).range(with_normals(body, delta)).size
            result[batch.cells, batch.facet] = np.maximum(result[batch.cells, batch.facet], size)
    return result


def _derivative_along(body: Body, delta: Field, direction: np.ndarray) -> Field:
    """Return the derivative of δ along a vector of the reference cell."""
    return derivative(with_normals(body, delta), lambda leaf: slope_of_leaf(body, leaf, direction))


def _slopes(body: Body, deltas: Parts, degree: int) -> np.ndarray:
    """Bound G, the derivative of δ along any edge of each side, (cells, facets). Collective.

    ``degree`` is that of v, and only steers.
    """
    wanted = []
    for batch, delta in deltas:
        corners = body.shape.vertices[body.shape.facets[batch.facet]]  # (vertices of a facet, dim)
        # The other two edges of a square are parallel to its first two.
        edges = batch.form.edges if batch.form.simplex else batch.form.edges[:2]
        for start, end in edges:
            slope = _derivative_along(body, delta, corners[end] - corners[start])
            wanted += [(part, (branch, delta)) for part, branch in decided(batch, slope)]

    def bound(enclosure: Enclosure) -> Range:
        slope, delta = fields_of(enclosure.pieces)
        found = enclosure.range(slope, min(degree + HULL_ADDED, HULL_DEGREE[body.dim - 1]))
        # Across a pole or a branch cut, δ may jump although its derivative is bounded.
        return Range(found.lo, np.where(enclosure.poles(delta), np.inf, found.hi))

    def unsettled(bounds: Range, enclosure: Enclosure) -> np.ndarray:
        slope, _ = fields_of(enclosure.pieces)
        points = bernstein(enclosure.pieces.form, degree + SAMPLES_ADDED).points
        (samples,) = enclosure.values([slope], points)
        sampled = np.abs(np.atleast_2d(samples)).max(axis=1)
        model = enclosure.model(slope)
        noise = np.where(model.rough, 0.0, np.minimum(QUIET * model.off, LOUDEST))
        sharp = bounds.size <= SLACK[body.dim] * sampled + noise
        return ~sharp & (enclosure.pieces.level < LEVELS[body.dim])

    sides, bounds = extremes(body, wanted, True, unsettled, bound)
    return gathered(body.facets.shape, sides, bounds).size


def _may_jump(operator: Operator, load: Load) -> np.ndarray:
    """Return the sides, (cells, facets), within which or at whose rim a conditional may make u_D jump. Collective."""
    within = operator.settled(load).switching
    given = load.given
    if given is None or not any(prescribed.uses("select") for prescribed in given.fixed.values()):
        return within
    return within | given.clashes


def _extension(operator: Operator, at_vertices: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return M of lemma 10, (cells,), from V at the vertices and G on the sides. Collective."""
    body = operator.body
    shape = body.shape
    held = operator.held.astype(float)  # (cells, facets): the indicator of the held sides
    # G′: the slope of what the hat functions leave of δ.
    rest_slopes = slopes + FROM_VERTICES * held * at_vertices[:, shape.facets].max(axis=2)  # (cells, facets)

    # Parts (1) and (2).
    from_vertices = FROM_VERTICES * at_vertices.max(axis=1)
    from_sides = rest_slopes.sum(axis=1)
    if shape.name == "tetrahedron":
        from_sides = from_sides * FROM_A_TRIANGLE
    if body.dim == 2:
        return from_sides + from_vertices

    # Part (3). A held edge lies in a held side of some cell, on some rank, and both its ends see that side's G′.
    edge_slopes = _largest_at_vertices(operator, rest_slopes)[:, shape.edges].min(axis=2)  # (cells, edges)
    incidence = np.array([[set(edge) <= set(facet) for edge in shape.edges] for facet in shape.facets])
    held_sides = held @ incidence  # n, (cells, edges)
    from_edges = times(np.abs(1 - held_sides), edge_slopes).sum(axis=1)
    return from_sides + from_vertices + from_edges


def lifting_norm(
    terms: Terms,
    operator: Operator,
    problem: Problem,
    lifting: Lifting,
    other_errors: float,
    steepest: Callable[[float], np.ndarray] | None,
) -> tuple[float, np.ndarray]:
    """Return a bound on the energy norm of L, and each cell's share in its square. Collective.

    Args:
        terms: The sums, with those over the cells added.
        operator: The operator.
        problem: The problem that L belongs to.
        lifting: The bounds on L.
        other_errors: A bound on η + o, but for ‖L‖.
        steepest: For a linearised law, gives a bound on the secant slope S on each side, for errors up to a reach.
            Lemma 10b is for the primal problem; the adjoint of such a law prescribes only the constants 0 and 1.
    """
    body = operator.body
    comm = body.comm
    least_film, greatest_film = operator.film_limits  # (cells, facets)
    norm = 0.0
    shares = np.zeros(body.count)

    if anywhere(comm, lifting.of_constants):
        # A law is linearised about any witness this near to v, so only the gap sees this part. Theory, section 7.
        film = greatest_film if steepest is None else np.where(body.cut, greatest_film, least_film)
        squares = _energies(terms, operator, lifting.of_constants, lifting.of_constants, film)
        norm += float(np.sqrt(total(comm, squares)))
        shares += squares
    if not anywhere(comm, lifting.of_formulas):
        return norm, shares

    film = greatest_film
    beyond_reach = 0.0
    if steepest is not None:
        # Lemma 10b: where the error is beyond the reach of the bound on S, L is a small part of it.
        top = largest(comm, lifting.on_films[film_areas(operator).any(axis=1)], 0.0)
        if 0 < top < np.inf:
            size_of_v = largest(comm, np.abs(problem.pair.temperature.values), 0.0)
            reach = max(REACH_OF_LIFTING * top, REACH_OF_TEMPERATURE * size_of_v)
            film = np.where(body.cut, greatest_film, steepest(reach))
            beyond_reach = top / (reach - top)
            reason = (
                "The heat loss near {where} may be infinitely steep at temperatures that are not ruled out, next to a "
                "temperature given by a formula. A number in the place of that formula avoids this."
            )
            terms.blame(body, times(lifting.on_films, film.sum(axis=1)), reason)
    squares = _energies(terms, operator, lifting.of_formulas, lifting.on_films, film)
    norm += float(np.sqrt(total(comm, squares)))
    shares += squares
    return norm + float(times(beyond_reach, other_errors + norm)), shares


def _energies(
    terms: Terms, operator: Operator, in_cells: np.ndarray, on_films: np.ndarray, film: np.ndarray
) -> np.ndarray:
    """Bound each cell's part of ‖L‖², given bounds on L in the cells and on the films, and on h. Collective.

    Theory, lemma 10a.
    """
    squares = times(in_cells**2, operator.body.dim * terms.stiffness)
    if not operator.film:
        return squares
    film_conductance = times(film, film_areas(operator)).sum(axis=1)  # ∫h dA, (cells,)
    return squares + times(on_films**2, film_conductance)
