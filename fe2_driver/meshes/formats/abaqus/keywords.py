"""Which Abaqus keywords are read, skipped or refused, and the parts to which they belong."""

import difflib
import logging
import re
from collections import Counter
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from sca_plate.toolkit import InputError
from sca_plate.toolkit.decks import Card, Line, located, read_cards, split

from ..deck import find_include
from ..limits import MAX_ITEMS
from ..numbers import is_zero

logger = logging.getLogger(__name__)

# The keywords that are read, each with the parameters that are applied or have no effect.
_PARAMETERS = {
    "NODE": "INPUT NSET SYSTEM",
    "ELEMENT": "INPUT ELSET TYPE OFFSET SOLIDELEMENTNUMBERING",
    "NSET": "INPUT NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "ELSET": "INPUT ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "SURFACE": "NAME TYPE INTERNAL TRIM PROPERTY REGIONTYPE MAXRATIO NOOFFSET NOTHICK SCALETHICK",
    "INCLUDE": "INPUT",
    "INSTANCE": "NAME PART",
    "PART": "NAME",
    "SYSTEM": "",
}
# Keywords that generate nodes or elements, which are refused.
_GENERATORS = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"),
    *("IMPORT", "SYMMETRICMODELGENERATION", "EXTERNALMODEL"),
)
_SCOPES = ("ASSEMBLY", "END", "ENDASSEMBLY", "ENDINSTANCE", "ENDPART")
_KEYWORDS = _PARAMETERS | dict.fromkeys((*_GENERATORS, *_SCOPES), "")
# Prefixes of the keywords that cannot change the mesh: materials, sections, loads and output.
_HARMLESS = re.compile(
    "HEAD|PREPR|RESTART|PARAMETER$|PHYSICAL|TIMEPOINTS|AMPL|BOUND|INITIAL|TRANSFORM|UNITS|FILEFORM"
    "|MAT(?!RIX)|ELAS|PLAS|DENS|EXPAN|CONDUC|SPECIFIC|DAMP|DAMAGE|DEPVAR|USER|HYP|VISCO|CREEP|RATE"
    "|CYCLICHARD|DEFORMATION|POTENTIAL|FAIL|SHEARFAIL|INELASTIC|LATENT|DRUCKER|CONCRETE|MOHR"
    "|.*(ELASTIC|PLASTICITY|FOAM|ELECTRIC|CONDUCTIVITY|HARDENING|FRACTION)$|EOS|MULLINS|BRITTLE"
    "|COHESIVEBEH|TENSIONSTIFF|REGULARIZE|TRS$|FILMPROP|PERMEABILITY"
    "|.*TESTDATA|.*SEC(T|TION)?$|SECTIONCON|TRANSVERSE|HOURGLASS|ORIENT|DISTRIBUTION|NODALTHICK"
    "|NORMAL|MASS|ROTARY|NONSTRUCT|SPRING|DASHPOT|CONNECTOR|GAP|FRICTION|SURFACE(INT|BEH|PROP)"
    "|STEP|ENDSTEP|END$|[CD]S?LOAD"
)
# Inside a step, only these keywords can change the mesh.
_CHANGES_IN_STEPS = re.compile("MODELCH|CONTACT(PAIR)?$|TIE|EQUATION|MPC")
_MODEL_DATA = re.compile("MATERIAL|.*SEC(T|TION)?$|NODALTHICK|ORIENT|BOUND|[CD]S?LOAD|TEMPER")


def read_mesh_cards(path: Path) -> list[Card]:
    """Tokenize a deck, following its includes and the INPUT files of the keywords that are read."""
    sizes = [path.stat().st_size]

    def included_file(card: Card, chain: list[Path]) -> Path | None:
        if card.keyword in ("INCLUDE", "NODE", "ELEMENT", "INSTANCE"):
            with located(card.line):
                require_known_options(card)
        if card.keyword == "INCLUDE" or (card.keyword in _PARAMETERS and "INPUT" in card.options):
            return find_include(card["INPUT"], card.line, chain, sizes)
        return None

    return read_cards(path, _KEYWORDS, included_file)


def require_known_options(card: Card) -> None:
    if unknown := sorted(card.options.keys() - set(_PARAMETERS[card.keyword].split())):
        raise InputError(
            f"*{card.keyword} has the parameter {unknown[0][:40]}, which is not read. Correct it, "
            "or write the mesh without it."
        )


def unread_keywords(cards: list[Card]) -> Iterator[tuple[str, Line]]:
    """Yield the skipped keywords that may affect the mesh. Refuse *NGEN and the like, and typos."""
    in_step = False
    for card in cards:
        name = "*" + split(card.line.text[1:])[0]
        in_step = card.keyword == "STEP" or (in_step and card.keyword != "ENDSTEP")
        if card.keyword in _GENERATORS:
            raise InputError(
                f"{card.line.location}: *{card.keyword} is not read. Write every node and element "
                "out, as Abaqus/CAE does when it imports the file and exports it again."
            )
        # Shell keywords are not in the vocabulary, so their parameters may still be abbreviated.
        offsets = (card.value(key) for key in card.options if "OFFSET".startswith(key))
        if card.keyword.startswith("SHELL") and not all(map(is_zero, offsets)):
            yield f"OFFSET of {name}", card.line
        is_harmless = _HARMLESS.match(card.keyword) or (
            in_step and not _CHANGES_IN_STEPS.match(card.keyword)
        )
        if not is_harmless and card.keyword not in _KEYWORDS:
            # With this cutoff, a keyword with about one wrong letter is taken as a typing error.
            if near := difflib.get_close_matches(card.keyword, _PARAMETERS, 1, cutoff=0.85):
                problem = f"{name} is not a keyword. Did you mean *{near[0]}?"
                raise InputError(f"{card.line.location}: {problem}")
            yield name, card.line


def model_keywords(cards: list[Card]) -> Iterator[str]:
    """Yield the keywords of sections, materials, supports and loads, as the file spells them."""
    return (split(card.line.text)[0] for card in cards if _MODEL_DATA.match(card.keyword))


def _check_ends(cards: list[Card], counts: Counter[str]) -> None:
    """Report a missing *End line, unless a material or step follows the mesh, as in CalculiX."""
    last = cards[-1].keyword
    before_end = takewhile(lambda card: card.keyword not in ("NODE", "ELEMENT"), reversed(cards))
    if any(card.keyword in ("MATERIAL", "STEP") for card in before_end):
        return
    is_flat = not (counts["ENDPART"] or counts["ASSEMBLY"] or counts["INSTANCE"])
    for keyword in ("Part", "Instance", "Assembly"):
        if counts[keyword.upper()] > counts[f"END{keyword.upper()}"]:
            problem = f"*{keyword} has no *End {keyword}"
            if not (is_flat and (last in ("NSET", "ELSET", "SURFACE") or _HARMLESS.match(last))):
                raise InputError(
                    f"the file seems truncated: {problem}. Export it again, or add that line if it "
                    "is whole."
                )
            logger.warning("%s. Check that the file is not truncated.", problem)


def scopes(cards: list[Card]) -> tuple[list[Card], dict[str, list[Card]], list[list[Card]]]:
    """Return the cards outside parts and instances, then those of each part and instance."""
    outside: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances: list[list[Card]] = []
    scope, counts = outside, Counter(card.keyword for card in cards)
    _check_ends(cards, counts)
    for card in cards:
        # Without *End Part and *Instance, all parts share one numbering, as in CalculiX.
        if card.keyword == "PART" and (counts["ENDPART"] or counts["INSTANCE"]):
            scope = parts.setdefault(card["NAME"].casefold(), [])
        elif card.keyword == "INSTANCE":
            instances.append(scope := [])
        elif card.keyword in ("ENDPART", "ENDINSTANCE", "ASSEMBLY"):
            scope = outside
        scope.append(card)
    # Instances repeat their parts, so a small file can describe a huge mesh.
    sizes = {name: sum(1 + len(card.rows) for card in part) for name, part in parts.items()}
    if sum(sizes.get(scope[0]["PART"].casefold(), 0) for scope in instances) > MAX_ITEMS:
        raise InputError(f"the instances exceed the limit of {MAX_ITEMS:,} lines. Use fewer.")
    return outside, parts, instances
