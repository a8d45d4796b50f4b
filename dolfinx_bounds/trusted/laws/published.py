"""The published curves that have a name. docs/conductivity-laws.md says where their numbers were read.

A stored material is shown by its name only while its entry here is unchanged.
"""

from __future__ import annotations

from typing import NamedTuple

from .fits import Floats


class Curve(NamedTuple):
    """The attributes of a ``Material`` but its name, in their order."""

    source: str
    fit_error: float | None
    form: str
    coefficients: tuple[Floats, ...]
    breaks: Floats
    unit: str


_NIST = "NIST cryogenic material properties"
#: Without this, a certificate would read as if NIST stated no fit error.
_NO_ERROR = "from copies without the fit error"


def _cryogenic(what: str, fit_error: float | None, span: Floats, coefficients: Floats) -> Curve:
    """Return one of NIST's polynomials in log₁₀T. The span lies within that of its equation."""
    return Curve(f"{_NIST}, {what}", fit_error, "log10", (coefficients, (1,)), span, "K")


def _copper(rrr: int, fit_error: float | None, numerator: Floats, denominator: Floats) -> Curve:
    """Return one of NIST's quotients in √T, whose coefficients it calls a, c, e, g, i and 1, b, d, f, h."""
    source = f"{_NIST}, OFHC copper of RRR {rrr}" + (f", {_NO_ERROR}" if fit_error is None else "")
    return Curve(source, fit_error, "sqrt", (numerator, denominator), (4, 300), "K")


#: NIST gives this one fit for 304, 304L and 316.
_AUSTENITIC = (-1.4087, 1.3982, 0.2543, -0.6260, 0.2334, 0.4256, -0.4658, 0.1650, -0.0199)

CURVES = {
    "stainless-304": _cryogenic("304 stainless steel", 0.02, (4, 300), _AUSTENITIC),
    "stainless-304l": _cryogenic("304L stainless steel", 0.02, (4, 300), _AUSTENITIC),
    "stainless-310": _cryogenic(
        "310 stainless steel", 0.02, (4, 300), (-0.81907, -2.1967, 9.1059, -13.078, 10.853, -5.1269, 1.2583, -0.12395)
    ),
    "stainless-316": _cryogenic("316 stainless steel", 0.02, (4, 300), _AUSTENITIC),
    "aluminium-1100": _cryogenic(
        "1100 aluminium",
        0.02,
        (4, 300),
        (23.39172, -148.5733, 422.1917, -653.6664, 607.0402, -346.152, 118.4276, -22.2781, 1.770187),
    ),
    "aluminium-3003-f": _cryogenic(
        "3003-F aluminium", 0.02, (4, 300), (0.63736, -1.1437, 7.4624, -12.6905, 11.9165, -6.18721, 1.63939, -0.172667)
    ),
    "aluminium-5083": _cryogenic(
        "5083 aluminium", 0.01, (4, 300), (-0.90933, 5.751, -11.112, 13.612, -9.3977, 3.6873, -0.77295, 0.067336)
    ),
    "aluminium-6061-t6": _cryogenic(
        "6061-T6 aluminium", 0.005, (4, 300), (0.07918, 1.0957, -0.07277, 0.08084, 0.02803, -0.09464, 0.04179, -0.00571)
    ),
    "aluminium-6063-t5": _cryogenic(
        "6063-T5 aluminium",
        0.02,
        (4, 295),
        (22.401433, -141.13433, 394.95461, -601.15377, 547.83202, -305.99691, 102.38656, -18.810237, 1.4576882),
    ),
    "copper-rrr50": _copper(
        50, None, (1.8743, -0.6018, 0.26426, -0.051276, 0.003723), (1, -0.41538, 0.13294, -0.0219, 0.0014871)
    ),
    "copper-rrr100": _copper(
        100, 0.01, (2.2154, -0.88068, 0.29505, -0.04831, 0.003207), (1, -0.47461, 0.13871, -0.02043, 0.001281)
    ),
    "copper-rrr150": _copper(
        150, None, (2.3797, -0.98615, 0.30475, -0.046897, 0.0029988), (1, -0.4918, 0.13942, -0.019713, 0.0011969)
    ),
    "copper-rrr300": _copper(300, None, (1.357, 2.669, -0.6683, 0.05773), (1, 0.3981, -0.1346, 0.01342, 0.0002147)),
    "copper-rrr500": _copper(
        500, None, (2.8075, -1.2777, 0.36444, -0.051727, 0.0030964), (1, -0.54074, 0.15362, -0.02105, 0.0012226)
    ),
    "brass": _cryogenic(
        "brass UNS C26000",
        0.015,
        (5, 110),
        (0.021035, -1.01835, 4.54083, -5.03374, 3.20536, -1.12933, 0.174057, -0.0038151),
    ),
    "beryllium-copper": _cryogenic(
        "beryllium copper", 0.02, (4, 120), (-0.50015, 1.9319, -1.6954, 0.71218, 1.2788, -1.6145, 0.68722, -0.10501)
    ),
    # Its equation is given from 20 K, but falls by two fifths below 23 K, where its data end.
    "ti-6al-4v": _cryogenic(
        "Ti-6Al-4V",
        0.02,
        (23, 300),
        (-5107.8774, 19240.422, -30789.064, 27134.756, -14226.379, 4438.2154, -763.07767, 55.796592),
    ),
    "invar": _cryogenic(
        "Invar (Fe-36Ni)", 0.02, (4, 300), (-2.7064, 8.5191, -15.923, 18.276, -11.9116, 4.40318, -0.86018, 0.068508)
    ),
    "inconel-718": _cryogenic(
        "Inconel 718", 0.02, (4, 300), (-8.28921, 39.447, -83.4353, 98.169, -67.2088, 26.7082, -5.7205, 0.51115)
    ),
    "g10-cr": _cryogenic(
        "G-10 CR normal to the cloth",
        0.05,
        (10, 300),
        (-4.1236, 13.788, -26.068, 26.272, -14.663, 4.4954, -0.6905, 0.0397),
    ),
    "g10-cr-warp": _cryogenic(
        "G-10 CR along the warp",
        0.05,
        (12, 300),
        (-2.64827, 8.80228, -24.8998, 41.1625, -39.8754, 23.1778, -7.95635, 1.48806, -0.11701),
    ),
    "ptfe": _cryogenic(
        f"PTFE (Teflon), {_NO_ERROR}",
        None,
        (4, 300),
        (2.738, -30.677, 89.43, -136.99, 124.69, -69.556, 23.32, -4.3135, 0.33829),
    ),
    "nylon": _cryogenic(
        "polyamide (nylon)", 0.02, (4, 300), (-2.6135, 2.3239, -4.7586, 7.1602, -4.9155, 1.6324, -0.2507, 0.0131)
    ),
    "polyimide": _cryogenic(
        "polyimide (Kapton)",
        0.02,
        (4, 300),
        (5.73101, -39.5199, 79.9313, -83.8572, 50.9157, -17.9835, 3.42413, -0.27133),
    ),
    "carbon-steel": Curve("EN 1993-1-2", None, "lines", ((54, -0.0333), (27.3,)), (20, 800, 1200), "C"),
    "stainless-fire": Curve("EN 1993-1-2, annex C", None, "lines", ((14.6, 0.0127),), (20, 1200), "C"),
    "aluminium-6xxx-fire": Curve(
        "EN 1999-1-2:2007, 3xxx and 6xxx alloys", None, "lines", ((190, 0.07),), (0, 500), "C"
    ),
    # The standard writes these two in powers of a hundredth of the temperature.
    "concrete-upper": Curve(
        "EN 1992-1-2:2004, upper limit for normal-weight concrete",
        None,
        "polynomial",
        ((2, -0.2451e-2, 0.0107e-4),),
        (20, 1200),
        "C",
    ),
    "concrete-lower": Curve(
        "EN 1992-1-2:2004, lower limit for normal-weight concrete",
        None,
        "polynomial",
        ((1.36, -0.136e-2, 0.0057e-4),),
        (20, 1200),
        "C",
    ),
}
