"""The element types of Abaqus and CalculiX, and the numbers of their faces."""

import re
from collections.abc import Callable, Iterator

from sca_plate.toolkit import InputError
from sca_plate.toolkit.decks import Card, Line, located, split

from ...listing import CORNERS, SURFACES, ElementType, solid_element
from ..deck import DeckElement, Label, Role
from ..numbers import integer, is_integer

# The digit after each family is its node count.
_FAMILIES: dict[Role, re.Pattern[str]] = {
    "shell": re.compile(r"(?:U?S|STRI)([34689])"),
    "plane stress": re.compile(r"CPS([3468])"),
    # Plane strain, membranes and heat transfer.
    "substitute": re.compile(r"(?:CPEG?|M3D|DC2D|DS)([34689])"),
    # Axisymmetric solids, and rigid, surface, fluid, acoustic, cohesive and infinite elements.
    "other": re.compile(r"(?:[AD]?CG?AX|(?:R|SFM|F)3D|AC2D|COH(?:2D|AX)|GKP[SE]|CINP[SE])(\d)"),
}
_LINE = re.compile(r"(?:T|RB?)[23]D[23]|(?:B|PIPE|ELBOW)[23][123]|FRAME[23]D|DC1D[23]")
_THREE_NODE_LINE = re.compile(r".*[TC]\dD3|(?:B|PIPE|ELBOW)[23]2")
_SOLID = re.compile(r"[A-Z]*C3D|SC[68]|CSS8|GK3D|CIN3D|CCL")
_SHAPELESS = re.compile(
    r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|D?GAP|JOINT|HEATCAP|IT[ST]|D?SAX|(SF)?MG?AX|[RF]AX"
    r"|COH3D"
)


def read_elements(
    card: Card, node_label: Callable[[str], Label], by_meshio: bool
) -> Iterator[tuple[Line, int, DeckElement]]:
    """Yield each element with its line and number. `by_meshio` makes any surface a shell."""
    kind = card.value("TYPE") or card["TYPE"]
    role, count = _surface(kind)
    if by_meshio and count:  # meshio writes any quad as CAX4P
        role = "shell"
    for row, (number, *words) in _records(card.rows, count):
        shape: ElementType | None = None
        with located(row):
            label = integer(number)
            if count:
                shape = "triangle" if count in (3, 6) else "quad"
                # The centre node of S9R5 is optional, as Abaqus can generate it.
                _require_nodes(label, kind, words, (9, 8) if kind == "S9R5" else (count,))
            elif _LINE.match(kind):
                # A beam may have one more node, which orients its section.
                _require_nodes(label, kind, words, (2, 3, 4))
                shape, words = "line", words[: 3 if _THREE_NODE_LINE.match(kind) else 2]
            elif _SOLID.match(kind):
                raise solid_element(label, kind)
            elif _SHAPELESS.match(kind):
                words = [word for word in words if is_integer(word.rpartition(".")[2])]
            else:
                raise InputError(
                    f"element {label} has the unknown type {kind}. Use shells such as S4 and S3."
                )
            nodes = list(map(node_label, words))
        yield row, label, DeckElement(kind, role, shape, nodes)


def _surface(kind: str) -> tuple[Role, int]:
    """Return a type's role, and its node count if it is a triangle or a quad, or else 0."""
    for role, pattern in _FAMILIES.items():
        if (found := pattern.match(kind)) and found[1] in "34689":
            return role, int(found[1])
    return "other", 0


def _records(rows: list[Line], node_count: int) -> Iterator[tuple[Line, list[str]]]:
    """Yield each element's number and nodes, joining lines until it has `node_count` nodes."""
    words: list[str] = []
    for row, following in zip(rows, [*rows[1:], None], strict=False):
        words += [word for word in split(row.text) if word]
        lacking = 1 + node_count - len(words)
        # Abaqus ends a continued line with a comma, but CalculiX does not.
        if lacking > 0 and following and sum(map(bool, split(following.text))) <= lacking:
            continue
        yield row, words or [""]
        words = []


def _require_nodes(label: int, kind: str, words: list[str], counts: tuple[int, ...]) -> None:
    if len(words) not in counts:
        raise InputError(
            f"element {label} has {len(words)} nodes, and its type {kind} has {counts[0]}. Correct "
            "one of them, or export the file again if it is cut short."
        )


def corners(element: DeckElement) -> list[Label]:
    return element.nodes[: CORNERS[element.shape]] if element.shape in SURFACES else []


def side_number(element: DeckElement, face: str) -> int | None:
    """Return the side, from 0, that a surface's face label means, or None for the whole element.

    Abaqus numbers a shell's sides E1 to E4. CalculiX has S1 and S2 for its two faces and S3 to S6
    for the sides. Both call the sides of a plane element S1 to S4.
    """
    if re.fullmatch(r"S?(POS|NEG|P|N)|", face):
        return None
    if numbered := re.fullmatch(r"([SE])([1-6])", face):
        side = int(numbered[2]) - 1
        if element.shape == "line":
            return None
        if numbered[1] == "S" and not is_plane(element):
            side -= 2
        if side < len(corners(element)):
            return side if side >= 0 else None
    raise InputError(f"the face {face[:40]} of a {element.kind} is not read. List its nodes.")


def is_plane(element: DeckElement) -> bool:
    return element.kind.startswith(("CP", "DC2D"))
