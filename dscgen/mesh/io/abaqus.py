"""Abaqus and CalculiX input files, flat or as an assembly of instances.

meshio merges instances that use the same labels, ignores where they are placed, and drops surfaces.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from dscgen.mesh.io import abaqus_keywords as keywords
from dscgen.mesh.io.abaqus_cards import Card, read_cards
from dscgen.mesh.io.abaqus_scope import BLANK, EDGE, LABELS, SHEET, Scope
from dscgen.mesh.io.contents import AXISYMMETRIC, SHEET_SIDE, THICKNESS, Contents, Group
from dscgen.mesh.io.naming import listed
from dscgen.mesh.io.stream import damaged
from dscgen.support.arrays import Integers
from dscgen.support.errors import InputError

_KINDS = {  # in the order in which they get a name that several have
    "ELSET": "element set",
    "SURFACE": "surface",
    "MATERIAL": "material",
    "NODESURFACE": "node surface",
    "NSET": "node set",
}
_GMSH_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")


def read(path: Path) -> Contents:
    """Reads an Abaqus or CalculiX input file."""
    contents, cards = Contents(), read_cards(path)
    _note_the_unread(cards, contents.notes)
    own, instances = _structure(cards, contents.notes)
    scopes: dict[str, Scope] = {}
    for name, theirs in instances.items():
        first = contents.n_elements
        scopes[name.upper()] = Scope(contents, theirs, scopes, name)
        contents.group(name, kind="instance").elements.append(np.arange(first, contents.n_elements))
    every = [Scope(contents, own, scopes), *scopes.values()]
    contents.points = np.concatenate([scope.points for scope in (*every[1:], every[0])])
    _publish(contents, every)
    if contents.dimension == 2:
        types = (card.options.get("TYPE", "") for card in cards if card.keyword == "ELEMENT")
        if any("AX" in kind.upper() for kind in types):
            contents.notes.append(AXISYMMETRIC)
        if len(set().union(*(scope.thicknesses for scope in every))) > 1:
            contents.notes.append(THICKNESS)
    last = cards[-1] if not instances else None
    if last and last.keyword == "ELEMENT" and (unused := contents.unused_points()):
        if not last.data.endswith(b"\n"):
            raise last.fault(f"the file ends within a line, and {unused} nodes are in no element")
        contents.notes.append(f"{unused} nodes are in no element: the file may be incomplete.")
    return contents


def _note_the_unread(cards: list[Card], notes: list[str]) -> None:
    """Refuses or notes every keyword and parameter that is neither read nor harmless."""
    unread, is_in_step = [], False
    for card in cards:
        keyword = card.keyword
        is_local = keyword == "NODE" and not card.options.get("SYSTEM", "R").upper().startswith("R")
        if is_local or (keyword in keywords.GENERATORS and (card.data.strip() or card.options)):
            raise InputError(
                f"*{card.title} at line {card.line} generates or transforms the mesh, which is "
                "not followed. Write the file with all nodes in global Cartesian coordinates."
            )
        if keyword in ("STEP", "ENDSTEP"):
            is_in_step = keyword == "STEP"
        elif keyword in keywords.READ:
            unknown = card.options.keys() - keywords.READ[keyword].split()
            unread += [f"{option} of *{card.title}" for option in sorted(unknown)]
        elif keyword not in (*keywords.SECTIONS, *keywords.GENERATORS) and (
            keyword in keywords.ACTING_IN_STEPS or not (is_in_step or keywords.is_harmless(keyword))
        ):
            unread.append(f"*{card.title}")
    if unread:
        notes.append(
            f"{listed(unread)} may bear on the mesh, but not here: cells are as their nodes "
            "make them, and are joined only where they share nodes."
        )


def _structure(cards: list[Card], notes: list[str]) -> tuple[list[Card], dict[str, list[Card]]]:
    """The cards of the model itself, and those of each instance after those of its part."""
    own: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances: dict[str, list[Card]] = {}
    current, unclosed, names = own, [], set()
    for card in cards:
        if card.keyword in ("PART", "INSTANCE", "ASSEMBLY"):
            unclosed.append(card)
        if card.keyword in ("PART", "INSTANCE"):
            if (key := (card.keyword, card.option("NAME").upper())) in names:
                raise card.refusal(f"the name {key[1]} is used a second time")
            names.add(key)
        if card.keyword == "PART":
            current = parts[card.option("NAME").upper()] = [card]
        elif card.keyword == "INSTANCE":
            if (part := card.option("PART").upper()) not in parts:
                raise card.refusal(f"the part {part} is not defined")
            current = instances[card.option("NAME")] = [card, *parts[part]]
        elif card.keyword in ("ENDPART", "ENDINSTANCE", "ENDASSEMBLY"):
            current, unclosed = own, unclosed[:-1]
        else:
            current.append(card)
    if unclosed:
        raise damaged(f"*{unclosed[-1].title} at line {unclosed[-1].line} is never ended")
    used = {found[0].option("PART").upper() for found in instances.values()}
    if instances and (
        idle := [found[0].option("NAME") for k, found in parts.items() if k not in used]
    ):
        notes.append(f"the parts {listed(idle)} have no instance, and are left out.")
    return own, instances or parts


def _publish(contents: Contents, scopes: list[Scope]) -> None:
    """Makes the groups. An instance's are `INSTANCE.NAME`, and `NAME` unless the model has one."""
    owners: dict[str, list[Scope]] = defaultdict(list)
    spelling: dict[tuple[str, str], str] = {}
    for scope in scopes:
        for key in dict.fromkeys(key for _, key in scope.shown):
            owners[key].append(scope)
        spelling = scope.shown | spelling
    model, shells = scopes[0], np.concatenate([scope.shells for scope in scopes])
    hidden, mixed = list[str](), list[str]()
    for kind, word in _KINDS.items():
        for scope in scopes:
            has_groups = any(card.keyword == "ELSET" for card in scope.cards)
            for key in (key for of_kind, key in scope.shown if of_kind == kind):
                name, rivals = spelling[kind, key], owners[key]
                is_entity = key in scope.with_elements and _GMSH_ENTITY.fullmatch(name)
                if kind == "ELSET" and has_groups and is_entity:
                    continue  # gmsh's groups replace its entities
                full = f"{scope.name}.{name}"
                if scope is model:
                    names = [(name, "")]
                elif len(rivals) == 1:
                    names = [(name, full)]
                elif rivals[0] is model and kind != "MATERIAL":
                    names, hidden = [(full, "")], [*hidden, name]
                else:
                    names = [(name, ""), (full, "")]
                    if kind != "MATERIAL" and len({rival.part for rival in rivals}) > 1:
                        mixed.append(name)
                for title, alias in names:
                    group = contents.group(title, alias, word)
                    _fill(contents, group, kind, scope.members(kind, key), shells)
    if hidden:
        contents.notes.append(
            f"both the assembly and a part define {listed(map(repr, hidden))}. The plain name "
            "stands for the assembly's, and INSTANCE.NAME for a part's."
        )
    if mixed:
        contents.notes.append(
            f"different parts define {listed(map(repr, mixed))}. The plain name stands for all "
            "of them together, and INSTANCE.NAME for each."
        )


def _fill(contents: Contents, group: Group, kind: str, members: Integers, shells: Integers) -> None:
    if kind in ("NSET", "NODESURFACE"):
        group.points.append(members)
    elif kind != "SURFACE":
        group.elements.append(members)
        group.is_incidental = bool(_GMSH_ENTITY.fullmatch(group.name))
    else:
        numbers, labels = np.divmod(members, LABELS)
        is_shell, is_cell = np.isin(numbers, shells), np.zeros(contents.n_elements, dtype=bool)
        for batch in contents.batches:
            is_cell[batch.numbers] = batch.shape.dimension == contents.dimension
        is_cell = is_cell[numbers]
        # CalculiX calls a shell's two faces S1 and S2, and counts its edges from S3.
        sides = np.where(labels >= EDGE, labels - EDGE, labels - 2 * is_shell)
        is_skin = is_cell & ~is_shell & (labels == BLANK)
        is_whole = ((labels >= SHEET) | (sides < 0)) & ~is_skin
        group.skins.append(numbers[is_skin])
        group.sides.append((numbers[~is_whole & ~is_skin], sides[~is_whole & ~is_skin]))
        group.elements.append(numbers[is_whole & ~is_cell])
        if (is_whole & is_cell).any():
            contents.notes.append(SHEET_SIDE.format(group.label))
            group.is_incidental = True
