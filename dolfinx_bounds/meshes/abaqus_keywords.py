"""What each keyword of Abaqus and CalculiX means for the mesh. Names are in capitals and without blanks."""

from __future__ import annotations

from collections.abc import Collection

from ..errors import InputError
from ..trusted.text import excerpt

FLATTEN = "Export an input file that lists every node and element."


def _names(text: str) -> frozenset[str]:
    return frozenset("".join(name.split()) for name in text.split(","))


#: The keywords that make the mesh, each with all the parameters that it may have.
PARAMETERS = {
    "INCLUDE": _names("INPUT"),
    "NODE": _names("NSET, SYSTEM, INPUT"),
    "ELEMENT": _names("TYPE, ELSET, INPUT"),
    "NSET": _names("NSET, ELSET, GENERATE, INSTANCE, INTERNAL, UNSORTED"),
    "ELSET": _names("ELSET, GENERATE, INSTANCE, INTERNAL, UNSORTED"),
    "SURFACE": _names(
        "NAME, TYPE, INTERNAL, COMBINE, CROP, PROPERTY, TRIM, DEFINITION, FILLET RADIUS, REGION TYPE, MAX RATIO, "
        "NO OFFSET, NO THICK, SCALE THICK"
    ),
    "PART": _names("NAME"),
    "INSTANCE": _names("NAME, PART"),
    "ENDPART": frozenset[str](),
    "ENDINSTANCE": frozenset[str](),
}
#: The parameters that stand alone. All others need a value.
FLAGS = _names("GENERATE, INTERNAL, UNSORTED, CROP, NO OFFSET, NO THICK")
#: These give elements a material, and so make them part of the body.
SECTIONS = _names(
    "SOLID SECTION, SHELL SECTION, SHELL GENERAL SECTION, MEMBRANE SECTION, BEAM SECTION, BEAM GENERAL SECTION"
)
#: These make the body differ from the lines that are read. *SYSTEM does so only if it has data.
GENERATORS = _names(
    """NGEN, NFILL, NCOPY, NMAP, ELGEN, ELCOPY, IMPORT, IMPORT NSET, IMPORT ELSET, SYSTEM, ADJUST, IMPERFECTION,
    MODEL CHANGE, NODAL THICKNESS, PARAMETER SHAPE VARIATION, SYMMETRIC MODEL GENERATION, PERIODIC MEDIA,
    EXTERNAL FIELD, MANIFEST"""
)
#: These may let heat pass between nodes that no cell joins. A case file states that, so they only earn a note.
LINKS = _names(
    """TIE, EQUATION, MPC, CONTACT PAIR, CONTACT, GAP, GAP CONDUCTANCE, GAP RADIATION, CAVITY DEFINITION,
    CYCLIC SYMMETRY MODEL, EMBEDDED ELEMENT, SHELL TO SOLID COUPLING"""
)
#: Materials, loads, mechanics, controls and output. None of them changes a node, an element or a set.
_PASSED_OVER = _names(
    """HEADING, PREPRINT, RESTART, ASSEMBLY, END ASSEMBLY, STEP, END STEP, END, PARAMETER, PARAMETER DEPENDENCE,
    PHYSICAL CONSTANTS, AMPLITUDE, TIME POINTS, INITIAL CONDITIONS, BOUNDARY, ORIENTATION, TRANSFORM, NORMAL,
    DISTRIBUTION, DISTRIBUTION TABLE, FILTER, FILE FORMAT, SUBMODEL, SECTION CONTROLS, CONSTRAINT CONTROLS,
    MATERIAL, CONDUCTIVITY, DENSITY, SPECIFIC HEAT, LATENT HEAT, HEAT GENERATION, INELASTIC HEAT FRACTION,
    JOULE HEAT FRACTION, EXPANSION, ELASTIC, PLASTIC, CREEP, DAMPING, DEPVAR, USER MATERIAL, USER DEFINED FIELD,
    USER OUTPUT VARIABLES, HYPERELASTIC, HYPERFOAM, HYPOELASTIC, VISCOELASTIC, VISCOSITY, VISCOUS, TRS, EOS,
    CYCLIC HARDENING, RATE DEPENDENT, POTENTIAL, ANNEAL TEMPERATURE, DEFORMATION PLASTICITY, DAMAGE INITIATION,
    DAMAGE EVOLUTION, DAMAGE STABILIZATION, FAIL STRESS, FAIL STRAIN, MULLINS EFFECT, UNIAXIAL TEST DATA,
    BIAXIAL TEST DATA, PLANAR TEST DATA, VOLUMETRIC TEST DATA, SHEAR TEST DATA, COMBINED TEST DATA,
    CONCRETE, CONCRETE DAMAGED PLASTICITY, CONCRETE COMPRESSION HARDENING, CONCRETE TENSION STIFFENING,
    CONCRETE COMPRESSION DAMAGE, CONCRETE TENSION DAMAGE, TENSION STIFFENING, FAILURE RATIOS, DRUCKER PRAGER,
    DRUCKER PRAGER HARDENING, MOHR COULOMB, MOHR COULOMB HARDENING, CAP PLASTICITY, CAP HARDENING, CLAY PLASTICITY,
    CRUSHABLE FOAM, CRUSHABLE FOAM HARDENING, POROUS ELASTIC, POROUS BULK MODULI, PERMEABILITY, SORPTION, SWELLING,
    DIFFUSIVITY, SOLUBILITY, ELECTRICAL CONDUCTIVITY, MAGNETIC PERMEABILITY, DIELECTRIC, PIEZOELECTRIC,
    ACOUSTIC MEDIUM, FLUID CONSTANTS, SPECIFIC GAS CONSTANT, NO COMPRESSION, NO TENSION,
    MASS, HEATCAP, ROTARY INERTIA, NONSTRUCTURAL MASS, HOURGLASS STIFFNESS, TRANSVERSE SHEAR STIFFNESS,
    SURFACE SECTION, SURFACE INTERACTION, SURFACE BEHAVIOR, SURFACE PROPERTY, SURFACE PROPERTY ASSIGNMENT,
    SURFACE SMOOTHING, FRICTION, EMISSIVITY, FILM PROPERTY, GAP HEAT GENERATION, GAP ELECTRICAL CONDUCTANCE,
    COHESIVE BEHAVIOR, CLEARANCE, CONTACT INCLUSIONS, CONTACT EXCLUSIONS, CONTACT PROPERTY ASSIGNMENT,
    CONTACT DAMPING, CONTACT CONTROLS, CONTACT FORMULATION, CONTACT STABILIZATION, CONTACT INITIALIZATION DATA,
    CONTACT INITIALIZATION ASSIGNMENT, RIGID BODY, COUPLING, KINEMATIC, DISTRIBUTING, KINEMATIC COUPLING,
    DISTRIBUTING COUPLING, PRE-TENSION SECTION, INTEGRATED OUTPUT SECTION,
    HEAT TRANSFER, STATIC, DYNAMIC, FREQUENCY, BUCKLE, VISCO, COUPLED TEMPERATURE-DISPLACEMENT,
    UNCOUPLED TEMPERATURE-DISPLACEMENT, COUPLED THERMAL-ELECTRICAL, NO ANALYSIS, CONTROLS, SOLVER CONTROLS,
    CFLUX, DFLUX, DSFLUX, FILM, SFILM, CFILM, RADIATE, SRADIATE, CRADIATE, TEMPERATURE, FIELD, CLOAD, DLOAD, DSLOAD,
    OUTPUT, PRINT, MONITOR, NODE OUTPUT, NODE PRINT, NODE FILE, ELEMENT OUTPUT, EL PRINT, EL FILE, FACE PRINT,
    SECTION PRINT, CONTACT OUTPUT, CONTACT PRINT, CONTACT FILE, ENERGY OUTPUT, ENERGY PRINT, ENERGY FILE"""
)
_KNOWN = frozenset(PARAMETERS) | SECTIONS | GENERATORS | LINKS | _PASSED_OVER


def spelt_out(word: str, known: Collection[str]) -> str | None:
    """Return the name that a word is or begins. Of several it is the shortest, if that begins all the others."""
    if word in known:
        return word
    fits = sorted(name for name in known if word and name.startswith(word))
    return fits[0] if fits and all(name.startswith(fits[0]) for name in fits) else None


def keyword_of(written: str, in_step: bool) -> str:
    """Return a keyword in full. Within a step, an unknown one is a load or a request, and is returned as it is."""
    word = "".join(written.upper().split())
    if keyword := spelt_out(word, _KNOWN):
        return keyword
    fits = {name for name in _KNOWN if name.startswith(word)}
    if not fits <= _PASSED_OVER:
        raise InputError(f"*{excerpt(written.strip())} is short for several keywords. Write it out.")
    if not fits and not in_step:
        raise InputError(
            f"the keyword *{excerpt(written.strip())} is unknown, and could change the mesh. "
            "If it does not, remove it with its data lines."
        )
    return word
