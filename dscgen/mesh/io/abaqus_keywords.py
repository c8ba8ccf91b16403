"""What becomes of each keyword of Abaqus and CalculiX. Names are in upper case, without blanks."""

import re
from collections.abc import Collection

# The keywords that are read, each with all parameters that are understood or do not matter.
READ = {
    "NODE": "NSET INPUT SYSTEM",
    "ELEMENT": "TYPE ELSET INPUT",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED FREQUENCY",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED FREQUENCY",
    "SURFACE": "NAME TYPE COMBINE CROP INTERNAL TRIM PROPERTY MAXRATIO NOOFFSET NOTHICK "
    "SCALETHICK FILLETRADIUS REGIONTYPE DEFINITION",
    "PART": "NAME",
    "ASSEMBLY": "NAME",
    "INSTANCE": "NAME PART INSTANCE LIBRARY",
    "INCLUDE": "INPUT",
    **dict.fromkeys(("ENDPART", "ENDASSEMBLY", "ENDINSTANCE", "STEP", "ENDSTEP"), ""),
}
SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION", "COHESIVESECTION", "GASKETSECTION")

# These make or move nodes and elements, so that the mesh would be wrong without them.
GENERATORS = (
    "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT",
    "SYMMETRICMODELGENERATION",
)  # fmt: skip

# These act on the mesh even within a step, where all else is a load, a control or output.
ACTING_IN_STEPS = ("MODELCHANGE", "CONTACTPAIR", "CONTACT", "REFINEMESH")

# Families of keywords that have no bearing on cells, groups or geometry.
_HARMLESS = re.compile(
    r"""
    HEADING | PREPRINT | RESTART | PHYSICALCONSTANTS | AMPLITUDE | TIMEPOINTS | PARAMETER$
    | BOUNDARY | INITIALCONDITIONS | ORIENTATION | TRANSFORM | NORMAL | DISTRIBUTION | FILTER
    | SECTIONCONTROLS | HOURGLASS | TRANSVERSESHEAR | CONSTRAINTCONTROLS | VALUESATINFINITY
    | END$ | NOANALYSIS | UNITSYSTEM | .*(OUTPUT|PRINT|FILE)$ | FILEFORMAT | DESIGNVARIABLES
    # materials
    | MATERIAL | USER(MATERIAL|DEFINEDFIELD|OUTPUTVARIABLES) | DEPVAR | DENSITY | EXPANSION
    | .*ELASTIC | .*PLASTIC | .*HARDENING | .*CONDUCTIVITY | .*PERMEABILITY | .*TESTDATA
    | .*DAMAGE | SPECIFIC | LATENTHEAT | HEATGENERATION | .*HEATFRACTION | HYPERFOAM | CREEP
    | DAMPING | DIELECTRIC | PIEZOELECTRIC | DIFFUSIVITY | SOLUBILITY | VISCOSITY | EOS
    | ACOUSTICMEDIUM | FLUIDCONSTANTS | CONCRETE | DRUCKERPRAGER | MOHRCOULOMB | CRUSHABLEFOAM
    | RATEDEPENDENT | POTENTIAL | MULLINSEFFECT | SHEARFAILURE | FAILSTR | BRITTLE | SWELLING
    # the properties of contacts, and of elements that are no cells
    | SURFACE(INTERACTION|BEHAVIOR) | FRICTION | GAP | CONTACTDAMPING | COHESIVEBEHAVIOR
    | FILMPROPERTY | SPRING | DASHPOT | MASS$ | ROTARYINERTIA | BEAM(GENERAL)?SECTION
    | FLUIDSECTION | CONNECTOR
    """,
    re.VERBOSE,
)
# Longer keywords that start like one that is read, and so make its abbreviations ambiguous.
_KNOWN = (*READ, *SECTIONS, *GENERATORS, "NODALTHICKNESS", "END", "ELASTIC", "SURFACEINTERACTION")


def spelt_out(word: str, known: Collection[str] = _KNOWN) -> str:
    """The known word that this is short for, or else the word itself."""
    longer = sorted((name for name in known if name.startswith(word)), key=len)
    return longer[0] if word and longer and all(n.startswith(longer[0]) for n in longer) else word


def is_harmless(keyword: str) -> bool:
    """Whether the keyword has no bearing on cells, groups or geometry."""
    return bool(_HARMLESS.match(keyword))
