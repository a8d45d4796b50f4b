"""The envelope, and the highest, lowest and point temperatures that rest on it."""

import itertools
from dataclasses import replace

import dolfinx
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.special
import ufl
from bodies import COMM, DIMENSION, box, grid, tag_cells, tag_facets

import dolfinx_bounds as db
from dolfinx_bounds.errors import InadmissibleError
from dolfinx_bounds.trusted.checker import envelope, residuals
from dolfinx_bounds.trusted.checker.certificate import witnesses_of
from dolfinx_bounds.trusted.checker.hot_parts import TAIL, hot_parts
from dolfinx_bounds.trusted.checker.levelling import levelled
from dolfinx_bounds.trusted.checker.proof import recheck
from dolfinx_bounds.trusted.checker.system import own_system
from dolfinx_bounds.trusted.checker.witness import Pair, Witness
from dolfinx_bounds.trusted.discrete.bernstein import bernstein
from dolfinx_bounds.trusted.discrete.coefficient import scaled_inverse, scaled_piola
from dolfinx_bounds.trusted.discrete.elements import lagrange, raviart_thomas
from dolfinx_bounds.trusted.discrete.sample import Sample, expand, transform
from dolfinx_bounds.trusted.discrete.shapes import rule, shape
from dolfinx_bounds.trusted.parallel import largest
from dolfinx_bounds.trusted.problem.heat_problem import body_of, medium_of

KINDS = [*((cell, False) for cell in DIMENSION), ("triangle", True), ("quadrilateral", True)]


def some_points(form):
    """The vertices, where errors peak, and points inside."""
    return np.vstack([form.vertices, rule(form, 5)[0]])


def worst_excess(bound, exact):
    """The largest true error over its cell's error bar. ``exact`` takes coordinates by cell, point and axis."""
    body = body_of(bound.problem)
    points, field = some_points(body.shape), bound.temperature
    nodal = field.x.array[field.function_space.dofmap.list[: body.count]]
    error = nodal @ lagrange(body.shape, bound.degree).values(points).T
    error -= exact(Sample(body, np.arange(body.count), points).x)
    bars = bound.error_bars.x.array[bound.error_bars.function_space.dofmap.list[: body.count]]
    assert largest(COMM, bars) == bound.envelope
    return largest(COMM, np.abs(error) / bars)


def manufactured(cell, axisymmetric, seed):
    """A problem with every kind of condition, its solution, and that again for NumPy."""
    rng = np.random.default_rng(seed)
    dim = DIMENSION[cell]
    body = box(
        cell,
        3 if dim == 2 else (1, 2, 1) if seed > 1 else 2,
        seed=seed,
        shake=0.15 * (seed % 2),
        order=1 + (seed % 4 == 3),
    )
    if seed % 4 == 3:
        nodes = body.mesh.geometry.x[:, :dim]
        nodes += 0.02 * np.sin(np.pi * nodes).round(14) * np.cos(3 * np.roll(nodes, 1, axis=1))
    a, b, c = rng.uniform(0.5, 2.5, 3)

    def solution(x, lib):
        return 400 + 30 * lib.cos(a * x[0]) * lib.exp(b * x[1] / 2) * lib.cos(c * x[dim - 1] - 1)

    x, normal = ufl.SpatialCoordinate(body.mesh), ufl.FacetNormal(body.mesh)
    u = solution(x, ufl)
    law = db.laws.Polynomial([2, 0.01]) if seed % 3 == 2 else None
    if law:
        k, conductivity = 2 + 0.01 * u, law
    elif seed % 3 == 1 or axisymmetric:
        k = conductivity = ufl.exp(x[1])
    else:
        root = np.eye(dim) + 0.4 * rng.normal(size=(dim, dim))
        conductivity = root @ root.T
        k = ufl.as_matrix(conductivity)
    flux = -k * ufl.grad(u)
    # The radial flux over r, without dividing by zero: sin(ar)/r is a series that converges quickly.
    source = ufl.div(flux)
    if axisymmetric:
        sinc = sum(
            (-1) ** n * (a * x[0]) ** (2 * n) / float(np.prod(range(1, 2 * n + 2), dtype=float)) for n in range(16)
        )
        source += k * 30 * a * a * sinc * ufl.exp(b * x[1] / 2) * ufl.cos(c * x[1] - 1)
    out = ufl.dot(flux, normal)
    sides = {tag: db.HeatFlux(-out) for tag in range(1 + axisymmetric, 2 * dim + 1)}
    sides[2] = db.Convection(3, u - out / 3)
    if seed % 2:
        sides[3] = db.Temperature(u)
    if law:
        sides[4] = db.Radiation(0.8, 300) + db.HeatFlux(0.8 * 5.670374419e-8 * (u**4 - 300**4) - out)
    problem = db.HeatProblem(
        body, conductivity=conductivity, source=source, boundaries=sides, axisymmetric=axisymmetric
    )
    return problem, lambda points: solution(np.moveaxis(points, -1, 0), np)


@pytest.mark.parametrize(
    "cell, axisymmetric, seed",
    [(cell, axisymmetric, seed) for cell, axisymmetric in KINDS for seed in range(4 if DIMENSION[cell] == 2 else 2)]
    + [pytest.param("tetrahedron", False, seed, marks=pytest.mark.serial) for seed in (2, 3)],
)
@pytest.mark.many
def test_the_true_error_never_leaves_the_envelope(cell, axisymmetric, seed):
    problem, exact = manufactured(cell, axisymmetric, seed)
    dim = DIMENSION[cell]
    point = (0.3, 1.0, 0.6)[:dim]
    quantities = [db.MaxTemperature(), db.MinTemperature(2, "boundary"), db.PointTemperature(point)]
    highest, lowest, at_point = db.certify(problem, quantities, degree=1 + seed % 2 if dim == 3 else 1 + seed)
    assert all(np.isfinite(bound.width) for bound in (highest, lowest, at_point))
    assert worst_excess(highest, exact) < 1

    lattice = np.array(list(itertools.product(np.linspace(0, 1, 41), repeat=dim)))
    values = exact(lattice)
    # Between the points of the lattice, the extremes are less than this further out.
    assert values.max() <= highest.upper and highest.lower <= values.max() + 0.1
    on_face = values[lattice[:, 0] == 1].min()
    assert lowest.lower <= on_face and on_face - 0.1 <= lowest.upper and lowest.at[0] == pytest.approx(1)
    assert exact(np.array(point)) in at_point


@pytest.mark.serial
def test_a_singular_solution_stays_within_an_envelope_that_shrinks():
    """r^(2/3)·sin(2θ/3) on an L, which is zero on the two faces at the re-entrant corner."""
    msh = grid("triangle", [np.linspace(-1, 1, 5)] * 2, keep=lambda x: (x[0] < 0) | (x[1] > 0))
    inner = lambda x: ((x[0] == 0) & (x[1] < 0)) | ((x[1] == 0) & (x[0] > 0))  # noqa: E731
    tags = tag_facets(msh, lambda x: np.where(inner(x), 1, 2))

    def solution(x, y, atan2, sin):
        # The angle is counted from the middle of the body, so that its cut lies outside.
        return (x * x + y * y) ** (1 / 3) * sin(2 / 3 * (atan2(-x - y, y - x) + 3 * np.pi / 4))

    u = solution(*ufl.SpatialCoordinate(msh), ufl.atan2, ufl.sin)
    sides = {1: db.Temperature(0), 2: db.HeatFlux(ufl.dot(ufl.grad(u), ufl.FacetNormal(msh)))}
    problem = db.HeatProblem(msh, None, tags, conductivity=1, boundaries=sides)
    coarse, fine = (db.certify(problem, db.MaxTemperature(), atol=atol) for atol in (None, 3e-2))
    for bound in (coarse, fine):
        assert worst_excess(bound, lambda x: solution(x[..., 0], x[..., 1], np.arctan2, np.sin)) < 1
        assert 2 ** (1 / 3) in bound and bound.at == pytest.approx((-1, 1))
    assert fine.converged and fine.envelope < 5e-2 < coarse.envelope


def heated_slab(cell, n, source=8):
    """u = 4y(1 − y), with 0 on both faces. The other half conducts better across, which rules out Ψ."""
    body = box(cell, n)
    k = np.eye(DIMENSION[cell])
    k[0, 0] = 5
    sides = {3: db.Temperature(0), 4: db.Temperature(0)}
    return db.HeatProblem(body, conductivity={1: 1, 2: k}, source=source, boundaries=sides)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
@pytest.mark.parametrize("height", [0.5, -0.5])
def test_a_narrow_spike_in_your_own_solution_is_seen(cell, height):
    """One node of cells 1e-4 wide is off. In 3D that has almost no energy, but it is the whole error."""
    lines = [0, 0.25, 0.5 - 1e-2, 0.5 - 1e-4, 0.5, 0.5 + 1e-4, 0.5 + 1e-2, 0.75, 1]
    msh = grid(cell, [lines] * DIMENSION[cell])
    tags = tag_facets(msh, lambda x: 3 * ((x[1] == 0) | (x[1] == 1)))
    problem = db.HeatProblem(msh, None, tags, conductivity=1, source=8, boundaries={3: db.Temperature(0)})
    own = dolfinx.fem.Function(dolfinx.fem.functionspace(msh, ("Lagrange", 2)))
    own.interpolate(lambda x: 4 * x[1] * (1 - x[1]) + height * (np.abs(x[: DIMENSION[cell]] - 0.5) < 1e-9).all(axis=0))
    mean, highest = db.certify(problem, [db.MeanTemperature(3, "boundary"), db.MaxTemperature()], temperature=own)
    assert 1 in highest and abs(height) <= mean.envelope < np.inf
    assert worst_excess(mean, lambda x: 4 * x[..., 1] * (1 - x[..., 1])) < 1


@pytest.mark.parametrize("spoil", ["halved", "zero", "lowered", "spiked", "unbalanced", "for another"])
def test_a_spoiled_witness_of_the_envelope_is_refused_or_paid_for(spoil):
    problem = heated_slab("triangle", (2, 3))
    goal = db.Goal(db.MaxTemperature(2, "material"))
    bound = db.certify(problem, goal, degree=1)
    own = witnesses_of(bound)
    psi, tau = own.envelope.temperature, own.envelope.flux
    if spoil == "for another":
        # This witness belongs to a temperature that is far better.
        own = replace(own, temperature=own.temperature.scaled(0.2))
    spike = psi.values * np.where(psi.values == largest(COMM, psi.values), -30.0, 1.0)
    pair = {
        "halved": Pair(psi.scaled(0.5), tau.scaled(0.5)),
        "zero": Pair(psi.scaled(0.0), tau.scaled(0.0)),
        "lowered": Pair(psi.scaled(-50.0), tau),
        "spiked": Pair(Witness(1, spike), tau),
        "unbalanced": Pair(psi, tau.scaled(-1.0)),
        "for another": own.envelope,
    }[spoil]
    try:
        interval = recheck(problem, goal, replace(own, envelope=pair)).interval
    except InadmissibleError:
        return
    assert interval.lower <= 1 <= interval.upper and interval.upper >= bound.upper * (1 - 1e-9)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
def test_the_extremes_of_materials_and_boundaries_converge(cell):
    problem = heated_slab(cell, 2)
    quantities = [db.MaxTemperature(), db.MaxTemperature(1, "material"), db.MinTemperature(2, "material")]
    quantities += [
        db.MaxTemperature(2, "boundary"),
        db.MaxTemperature(3, "boundary"),
        db.MinTemperature(kind="boundary"),
    ]
    bounds = db.certify(problem, quantities, atol=1e-3 if DIMENSION[cell] == 2 else 0.05)
    assert all(bound.converged and value in bound for bound, value in zip(bounds, [1, 1, 0, 1, 0, 0], strict=True))
    assert bounds[0].at[1] == pytest.approx(0.5) and bounds[4].width < 1e-9


def test_limits_on_an_extreme_are_proved_or_broken_and_stored(shared_tmp):
    problem = heated_slab("triangle", 3)
    goals = [db.Goal(db.MaxTemperature(), at_most=limit) for limit in (2.5, 0.9)]
    holds, fails = db.certify(problem, goals, degree=1, max_cells=50_000)
    assert (holds.verdict, fails.verdict) == ("proved", "broken")
    db.io.save({"holds": holds, "fails": fails}, shared_tmp / "out")
    again = db.io.verify(shared_tmp / "out")
    assert again.ok and again.certificates["holds"].envelope == pytest.approx(holds.envelope, rel=1e-6)


def test_a_point_on_an_interface_of_anisotropic_materials_converges():
    bound = db.certify(heated_slab("triangle", 2), db.PointTemperature((0.3, 0.5)), degree=1, atol=0.3)
    assert bound.converged and 1 in bound and len(bound.history) > 1 and not bound.assumptions


def test_every_temperature_is_cut_to_the_maximum_principle():
    msh = grid("triangle", [[0, 1, 2]] * 2, keep=lambda x: (x[0] < 1) | (x[1] < 1))
    tags = tag_facets(msh, lambda x: 3 * (x[0] == 2) + 4 * (x[1] == 2))
    cells = tag_cells(msh, lambda x: 1 + (x[0] + x[1] > 1))
    sides = {3: db.Convection(1, 20), 4: db.Convection(1000, 0)}
    problem = db.HeatProblem(msh, cells, tags, conductivity={1: 1000, 2: 0.01}, boundaries=sides)
    quantities = [db.PointTemperature((1, 1)), db.PointTemperature((1.9, 0.1)), db.MeanTemperature(4)]
    for bound in db.certify(problem, [*quantities, db.MinTemperature(3), db.MaxTemperature(4)], degree=1):
        assert -1e-9 <= bound.lower <= bound.upper <= 20 + 1e-9 and bound.envelope <= 20.5


def test_only_temperatures_have_an_envelope():
    flow = db.certify(heated_slab("triangle", 2), db.HeatFlow(3))
    assert flow.envelope is None and flow.error_bars is None and flow.at is None


@pytest.mark.serial
@pytest.mark.parametrize("cell, axisymmetric", KINDS)
@pytest.mark.parametrize("seed", [0, 3])
def test_the_peak_of_the_gap_against_a_direct_search(cell, axisymmetric, seed):
    problem, _ = manufactured(cell, axisymmetric, seed)
    own, medium = witnesses_of(db.certify(problem, db.HeatFlow(2), degree=2)), medium_of(problem)
    body, form = medium.body, medium.body.shape
    inside = rule(form, 6)[0]
    points = np.vstack([inside, *(vertex + 1e-5 * (inside - vertex) for vertex in form.vertices)])
    at = Sample(body, np.arange(body.count), points)
    k = medium.conductivity[1].values(at)
    d = transform(expand(own.temperature.values, lagrange(form, 2).gradients(points)), scaled_inverse(at, k))
    flux = expand(own.flux.values, raviart_thomas(form, own.flux.degree).values(points))
    d += transform(flux, scaled_piola(at, k)) / at.measure[..., None]
    chi = (body.corners[..., 0] > 0) @ form.hats(points).T if axisymmetric else 1.0
    found = ((d * d).sum(axis=2) * at.measure / chi).max(axis=1)
    peak = residuals.sizes_of(medium, Pair(own.temperature, own.flux)).peak
    assert (found <= peak).all()
    # At the axis, the rounding of the high degree that a curved quadrilateral has is paid for dearly.
    if (cell, axisymmetric, seed) != ("quadrilateral", True, 3):
        assert COMM.allreduce(peak.sum()) < 30 * COMM.allreduce(found.sum())


@pytest.mark.serial
@pytest.mark.parametrize("cell, axisymmetric", [("triangle", False), ("triangle", True), ("tetrahedron", False)])
@pytest.mark.parametrize("seed, degree", [(0, 2), (3, 1), (1, 4)])
def test_level_and_sway_against_an_eigenvalue(cell, axisymmetric, seed, degree):
    problem, _ = manufactured(cell, axisymmetric, seed)
    own, medium = witnesses_of(db.certify(problem, db.HeatFlow(2), degree=degree)), medium_of(problem)
    body, form = medium.body, medium.body.shape
    points, weights = rule(form, 18)
    at = Sample(body, np.arange(body.count), points)
    k = medium.conductivity[1].values(at)
    d = transform(expand(own.temperature.values, lagrange(form, degree).gradients(points)), scaled_inverse(at, k))
    flux = expand(own.flux.values, raviart_thomas(form, own.flux.degree).values(points))
    d += transform(flux, scaled_piola(at, k)) / at.measure[..., None]
    element = lagrange(form, 4)
    table = element.values(points)
    slopes = np.stack([transform(g + 0 * d, scaled_inverse(at, k)) for g in element.gradients(points)], axis=1)
    energy = np.einsum("cipd,cjpd,cp->cij", slopes, slopes, at.measure * weights, optimize=True)
    by_gap = np.einsum("pi,pj,cp->cij", table, table, (d * d).sum(axis=2) * at.measure * weights, optimize=True)
    mass = (table.T * weights) @ table
    sizes = residuals.sizes_of(medium, Pair(own.temperature, own.flux))
    swaying = np.flatnonzero(sizes.sway > 0)
    assert len(swaying) > body.count / 4 or degree == 1
    for c, factor in itertools.product(swaying, (1e-2, 1, 1e2)):
        room = factor * sizes.sway[c]
        most = scipy.linalg.eigh(by_gap[c] - room * energy[c], mass, eigvals_only=True)[-1]
        assert most <= sizes.level[c] * (1 + sizes.sway[c] / room)


@pytest.mark.serial
@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("degree", [1, 2, 4])
def test_a_flow_levels_a_density_to_its_mean(cell, degree):
    form, rng = shape(cell), np.random.default_rng(degree)
    basis = bernstein(form, degree)
    vectors = basis.fit(rng.normal(size=(5, form.dim, len(basis.points))))
    level, flow = levelled(vectors)
    points, weights = rule(form, 2 * degree + 4)
    density = np.square(vectors.values(points)).sum(axis=1)
    assert level == pytest.approx(density @ weights / form.volume, rel=1e-6)
    # Green's formula, with no term on the boundary.
    element = lagrange(form, 3)
    carried = np.einsum("cdp,ipd,p->ci", flow.values(points), element.gradients(points), weights)
    assert ((density - level[:, None]) * weights) @ element.values(points) == pytest.approx(-carried, abs=1e-6)


@pytest.mark.serial
@pytest.mark.parametrize(
    "cell, on_axis",
    [*((cell, ()) for cell in DIMENSION), *itertools.product(list(DIMENSION)[:2], [(0,), (1,), (0, 2)])],
)
def test_sobolevs_constant_against_a_direct_search(cell, on_axis):
    form = shape(cell)
    element = lagrange(form, 3 if cell == "hexahedron" else 5)
    points, weights = rule(form, 18 if form.dim == 3 else 30)
    chi = np.delete(form.hats(points), on_axis, axis=1).sum(axis=1) * weights
    table, gradients = element.values(points), element.gradients(points)
    table = table - weights @ table / form.volume
    energy = np.einsum("ipa,jpa,p->ij", gradients, gradients, chi)

    def minus_logarithm(w):
        values = table @ w
        sixth, square = chi @ values**6, w @ energy @ w
        return np.log(square) / 2 - np.log(sixth) / 6, energy @ w / square - (chi * values**5) @ table / sixth

    starts = np.eye(len(energy))[: len(form.vertices)]
    best = min(scipy.optimize.minimize(minus_logarithm, w, jac=True, method="L-BFGS-B").fun for w in starts)
    assert 0.3 < np.exp(-best) < envelope.SOBOLEV


def block_on_a_board(keep=None, **options):
    """A heated block (2), with a hotter core (3), in an anisotropic board (1) that is cooled from below."""
    msh = grid("tetrahedron", [[0, 1, 2, 3], [0, 1, 2, 3], [0, 1, 2]], keep=keep, seed=1)
    cells = tag_cells(msh, lambda x: 1 + (x[2] > 1) * (1 + (abs(x[0] - 1.5) < 0.5) * (abs(x[1] - 1.5) < 0.5)))
    tags = tag_facets(msh, lambda x: 1 * (x[2] == 0))
    data = {"conductivity": {1: np.diag([5, 5, 0.5]), 2: 10, 3: 10}, "boundaries": {1: db.Convection(2, 20)}}
    return db.HeatProblem(msh, cells, tags, **data | options)


def test_heated_convex_parts_need_no_envelope():
    """With one source in both parts, the heat flows straight down, and the top is at 20 + 3/2 + 3/0.5 + 3/20."""
    even = db.certify(block_on_a_board(source={2: 3, 3: 3}), db.MaxTemperature(), degree=1, atol=1e-3, max_cells=3000)
    assert all(step["lower"] <= 27.65 <= step["upper"] < np.inf for step in even.history)

    problem = block_on_a_board(source={2: 3, 3: 30})
    bound = db.certify(problem, db.MaxTemperature(), atol=0.5)
    top = db.certify(problem, db.PointTemperature((1.5, 1.5, 2)), atol=1e-2)
    assert bound.converged and witnesses_of(bound).envelope is None and bound.at == pytest.approx((1.5, 1.5, 2))
    assert bound.lower <= top.upper and top.upper <= bound.upper


@pytest.mark.parametrize(
    "options",
    [
        {"source": {2: 3}},
        {"source": {2: 3, 3: 3}, "keep": lambda x: ~((x[0] > 2) & (x[1] > 2))},
        {"source": {1: -1, 3: 3}},
        {"source": {3: 3}, "boundaries": {1: db.Radiation(0.5, 300)}},
    ],
    ids=["a ring", "an L", "a sink", "radiation"],
)
def test_the_hypotheses_on_heated_parts_are_shown(options):
    assert hot_parts(own_system(block_on_a_board(source={3: 3}))) is not None
    assert hot_parts(own_system(block_on_a_board(**options))) is None


@pytest.mark.serial
@pytest.mark.parametrize("sides", [(1, 1, 1), (1, 1, 0.02), (1, 0.02, 0.02)])
def test_the_tail_of_greens_function_in_a_box(sides):
    """Near a corner G is 8/(4πr), and its level sets are eighths of balls."""
    octant = (2 / np.pi) ** 3 * (4 * np.pi / 3) / 2 / 8
    assert octant < TAIL * np.linalg.norm(sides) ** 6 / np.prod(sides) ** 2


@pytest.mark.many
@pytest.mark.parametrize("case", ["warm ambient", "faint source"])
def test_the_envelope_takes_over_where_heated_parts_prove_little(case):
    body = box("hexahedron", (1, 6, 1))
    y = ufl.SpatialCoordinate(body.mesh)[1]
    k = {1: 1, 2: np.diag([5, 1, 2])}
    if case == "warm ambient":
        # u = −4y² + 124y/11.
        source, far, peak = 8, db.Convection(0.1, 40), 80 / 11
    else:
        source, far = 100 * ufl.exp(-100 * (y - 0.5) ** 2), db.Temperature(0)
        peak = 2.5 * np.sqrt(np.pi) * scipy.special.erf(5) - (1 - np.exp(-25)) / 2
    problem = db.HeatProblem(body, conductivity=k, source=source, boundaries={3: db.Temperature(0), 4: far})
    bound = db.certify(problem, db.MaxTemperature(), atol=0.5, max_cells=500)
    assert bound.converged and peak in bound


def test_the_extremes_of_a_held_boundary_need_no_refinement():
    body = box("triangle", 2)
    wave = ufl.sin(2.5 * ufl.SpatialCoordinate(body.mesh)[1])
    problem = db.HeatProblem(body, conductivity=1, boundaries={2: db.Temperature(wave)})
    highest, lowest = db.certify(
        problem, [db.MaxTemperature(2, "boundary"), db.MinTemperature(2, "boundary")], atol=1e-6
    )
    assert 1 in highest and 0 in lowest and highest.converged and lowest.converged and highest.cells == 8
