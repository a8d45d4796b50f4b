"""The range of a polynomial that has none, where each material has its own law.

The proof pays for every value that k could take. So such a polynomial is followed only some way beyond the
temperatures that a first solve reaches. The certificate is for that law, and its notes say where k becomes constant.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace

from ..solvers.effort import Effort
from ..solvers.newton_in_temperature import NewtonInTemperature
from ..trusted.checker.system import own_system
from ..trusted.laws.base import Law
from ..trusted.laws.polynomial import Polynomial, with_chosen_range
from ..trusted.problem.heat_problem import HeatProblem, medium_of, problem_of, statement_of

#: The multiple of the spread of temperature that is added on each side.
MARGIN = 1.0


def _with_laws(problem: HeatProblem, laws: Mapping[int, Law]) -> HeatProblem:
    medium = medium_of(problem)
    return problem_of(medium.body, medium.material, medium.label, replace(statement_of(problem), laws=laws))


def with_near_ranges(problem: HeatProblem, laws: Mapping[int, Law], degree: int, effort: Effort) -> HeatProblem:
    """Return a problem with laws that end near the temperatures that it reaches, if they have no range. Collective."""
    if not any(isinstance(law, Polynomial) and not law.range_is_stated for law in laws.values()):
        return problem
    problem = _with_laws(problem, laws)
    system = own_system(problem)
    system.require_fixed()
    lowest, highest = system.limits
    with ExitStack() as stack:
        # The user's options may stop the iteration early, and the range is to hold the solution.
        v, unfinished = NewtonInTemperature(system, degree, replace(effort, stack=stack, options={}, used=set())).solve(
            None
        )
    lo, hi = system.temperature_span(v)
    if unfinished or not lo < hi:
        return problem
    # A proved limit is kept within the range, so that the cut changes nothing on its side.
    start = min(lo - MARGIN * (hi - lo), lowest if math.isfinite(lowest) else math.inf)
    end = max(hi + MARGIN * (hi - lo), highest if math.isfinite(highest) else -math.inf)

    def near(law: Law) -> Law:
        if not isinstance(law, Polynomial) or law.range_is_stated:
            return law
        return with_chosen_range(law.coefficients, (max(law.range[0], float(start)), min(law.range[1], float(end))))

    return _with_laws(problem, {tag: near(law) for tag, law in laws.items()})
