"""What the values in a displayed map are called, in text and in LaTeX."""

import re

import sympy

from dscgen.ir.variables import HISTORIES, Role, Var, place_label, step_label
from dscgen.spec.declarations import AXES

_LETTERS = {Role.INCIDENT: "a", Role.SENT: "b", Role.PORT: "p", Role.NODE: "n", Role.MEMORY: "m"}
_FIXED = {Role.STEP: "tau", Role.TIME: "t"}
_ESCAPED = {c: f"\\{c}" for c in "_#$%&{} "} | {
    "\\": r"\backslash ",
    "^": r"\wedge ",
    "~": r"\sim ",
}


def label(var: Var, has_one_field: bool) -> str:
    """Name a variable, as in `a(3)`, `T.n[old]` or `B0_x'`. The new step is not marked."""
    place = place_label(var)
    if var.role == Role.GEOMETRY:
        return f"{var.name}{''.join(map(str, var.at[:-1]))}_{AXES[var.at[-1]]}" + "'" * var.side
    if var.role == Role.INITIAL:
        return var.name + place + "'" * var.side + "[start]"
    is_plain = var.role == Role.MEMORY or (has_one_field and var.role in (Role.INCIDENT, Role.SENT))
    stem = _FIXED.get(var.role, var.name)
    if var.role in _LETTERS:
        stem = _LETTERS[var.role] if is_plain else f"{var.name}.{_LETTERS[var.role]}"
    is_past = var.delay and var.role in (*HISTORIES, *_LETTERS)
    return stem + place + "'" * var.side + (f"[{step_label(var.delay)}]" if is_past else "")


_LABEL = re.compile(
    r"(?P<stem>.+?)(?:\.(?P<part>[a-z]{1,2}))?(?:\((?P<place>[\d,]+)\))?(?:\[(?P<index>[\d,]+)\])?"
    r"(?P<primes>'*)(?:\[(?P<step>start|old(?:-\d+)?)\])?",
    re.DOTALL,
)


def latex_label(text: str) -> str:
    """Typeset a label, with its place below and its step in brackets."""
    match = _LABEL.fullmatch(text)
    assert match, "the stem takes anything"
    stem, part, place, index, primes, step = match.groups()
    is_kind = part in _LETTERS.values()
    below = ",".join(filter(None, (None if is_kind else part, place, index)))
    above = (part if is_kind else "") + r"\prime" * len(primes)
    result = _latex_stem(stem)
    if below or above:
        result = f"{{{result}}}" + f"_{{{below}}}" * bool(below) + f"^{{{above}}}" * bool(above)
    if step:
        steps = 1 + int(step.partition("-")[2] or 0)
        result += "[0]" if step == "start" else f"[k{{-}}{steps}]"
    return f"{{{result}}}" if step or above else result


def latex_text(text: str) -> str:
    """Typeset plain text within mathematics."""
    return r"\mathrm{" + "".join(_ESCAPED.get(c, c) for c in text) + "}"


def _latex_stem(stem: str) -> str:
    if re.fullmatch(r"[A-Za-z]+\d*(_[A-Za-z0-9]{1,2})?", stem):
        head = re.split(r"[\d_]", stem)[0]
        if len(head) == 1 or sympy.latex(sympy.Symbol(head)) == f"\\{head}":
            return str(sympy.latex(sympy.Symbol(stem)))
    return latex_text(stem)
