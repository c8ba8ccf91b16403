"""Abaqus and CalculiX input files, flat or as an assembly of instances.

meshio merges instances that use the same labels, ignores where they are placed, and drops surfaces.
"""

import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from dscgen.mesh.io.abaqus_cards import Card, read_cards
from dscgen.mesh.io.contents import Contents, Labels
from dscgen.mesh.io.stream import damaged
from dscgen.support.arrays import Floats, Integers
from dscgen.support.errors import InputError

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_GMSH_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")
_NONE = np.empty(0, dtype=np.int64)


def read(path: Path) -> Contents:
    contents = Contents()
    own, instances = _structure(cards := read_cards(path))
    if any(card.keyword == "ELEMENT" and "AX" in card.options["TYPE"].upper() for card in cards):
        contents.notes.append("its axisymmetric elements are taken as plane ones.")
    scopes: dict[str, _Scope] = {}
    for name, cards in instances.items():
        first = contents.n_elements
        scopes[name.upper()] = _Scope(contents, cards, scopes, name)
        contents.group(name, kind="instance").elements.append(np.arange(first, contents.n_elements))
    every = [*scopes.values(), _Scope(contents, own, scopes)]
    contents.points = np.concatenate([scope.points for scope in every])
    uses = Counter(name for scope in every for name in set(scope.shown.values()))
    for scope in every:
        scope.publish({name for name, count in uses.items() if count > 1})
    last = own[-1] if own and not instances else None
    if last and last.keyword == "ELEMENT" and (unused := contents.unused_points()):
        if not last.data.endswith(b"\n"):
            raise last.fault(f"the file ends within a line, and {unused} nodes are in no element")
        contents.notes.append(f"{unused} nodes are in no element: the file may be incomplete.")
    return contents


def _structure(cards: list[Card]) -> tuple[list[Card], dict[str, list[Card]]]:
    """The cards of the model itself, and those of each instance after those of its part."""
    own: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances: dict[str, list[Card]] = {}
    current, unclosed = own, []
    for card in cards:
        is_local = card.options.get("SYSTEM", "R").upper() != "R" and card.keyword == "NODE"
        if is_local or (card.keyword in _GENERATORS and card.data.strip()):
            raise InputError(
                f"*{card.keyword} at line {card.line} generates or transforms the mesh, which is "
                "not followed. Write the file with all nodes in global Cartesian coordinates."
            )
        if card.keyword in ("PART", "INSTANCE", "ASSEMBLY"):
            unclosed.append(card)
        if card.keyword == "PART":
            current = parts[card.options["NAME"].upper()] = []
        elif card.keyword == "INSTANCE":
            if (part := card.options["PART"]).upper() not in parts:
                raise card.fault(f"the part {part} is not defined")
            current = instances[card.options["NAME"]] = [card, *parts[part.upper()]]
        elif card.keyword in ("END PART", "END INSTANCE", "END ASSEMBLY"):
            current, unclosed = own, unclosed[:-1]
        else:
            current.append(card)
    if unclosed:
        raise damaged(f"*{unclosed[-1].keyword} at line {unclosed[-1].line} is never ended")
    return own, instances or parts


def _placed(points: Floats, instance: Card) -> Floats:
    for row in instance.rows():
        values = np.array([float(field or 0) for field in row] + [0, 0])
        if len(row) < 7:
            points = points + values[:3]
        else:
            from scipy.spatial.transform import Rotation

            start, axis = values[:3], values[3:6] - values[:3]
            rotation = Rotation.from_rotvec(axis / np.linalg.norm(axis) * values[6], degrees=True)
            points = rotation.apply(points - start) + start
    return points


class _Scope:
    """An instance, or the model itself. Each has its own labels, and its own names of any case."""

    points: Floats

    def __init__(
        self, contents: Contents, cards: list[Card], inner: dict[str, "_Scope"], name: str = ""
    ) -> None:
        self.contents, self.inner, self.name = contents, inner, name
        self.sets: dict[tuple[str, str], list[Integers]] = defaultdict(list)
        self.sides: dict[str, list[tuple[Integers, int]]] = defaultdict(list)
        self.shown: dict[tuple[str, str], str] = {}
        n_points = sum(len(scope.points) for scope in inner.values())
        self.first = {"NSET": n_points, "ELSET": contents.n_elements}
        self.labels: dict[str, Labels] = {}
        self._nodes([card for card in cards if card.keyword == "NODE"])
        if cards and cards[0].keyword == "INSTANCE":
            self.points = _placed(self.points, cards[0])
        self._elements([card for card in cards if card.keyword == "ELEMENT"])
        entities = {key for key, shown in self.shown.items() if _GMSH_ENTITY.fullmatch(shown)}
        for card in cards:
            if card.keyword in ("NSET", "ELSET"):
                self._set(card)
        for card in cards:
            if card.keyword == "SURFACE":
                self._surface(card)
            elif card.keyword == "SOLID SECTION" and "MATERIAL" in card.options:
                members = self._find("ELSET", card.options["ELSET"])
                self._add("MATERIAL", card.options["MATERIAL"], members, card)
        if any(card.keyword == "ELSET" for card in cards):  # gmsh's groups replace its entities
            self.shown = {key: shown for key, shown in self.shown.items() if key not in entities}

    def _add(self, kind: str, name: str | None, members: Integers, card: Card) -> None:
        if name:
            self.sets[kind, name.upper()].append(members)
            if "INTERNAL" not in card.options:
                self.shown.setdefault((kind, name.upper()), name)

    def _nodes(self, cards: list[Card]) -> None:
        blocks, first = [np.empty((0, 4))], self.first["NSET"]
        for card in cards:
            blocks.append(card.nodes())
            self._add("NSET", card.options.get("NSET"), first + np.arange(len(blocks[-1])), card)
            first += len(blocks[-1])
        rows = np.concatenate(blocks)
        self.points = rows[:, 1:]
        self.labels["NSET"] = Labels(rows[:, 0].astype(np.int64), "node")

    def _elements(self, cards: list[Card]) -> None:
        labels = [_NONE]
        for card in cards:
            if (found := card.elements()) is None:
                kind = card.options["TYPE"]
                self.contents.notes.append(f"elements of the type {kind} are left out.")
                self._add("ELSET", card.options.get("ELSET"), _NONE, card)
                continue
            shape, rows = found
            nodes = self.first["NSET"] + self.labels["NSET"].find(rows[:, 1:])
            self._add("ELSET", card.options.get("ELSET"), self.contents.add(shape, nodes), card)
            labels.append(rows[:, 0].copy())
        self.labels["ELSET"] = Labels(np.concatenate(labels), "element")

    def _numbers(self, kind: str, labels: Integers) -> Integers:
        """Like Abaqus, passes over labels that are not defined."""
        return self.first[kind] + self.labels[kind].find_known(labels)

    def _find(self, kind: str, name: str) -> Integers:
        instance, _, rest = name.upper().partition(".")
        if (kind, name.upper()) in self.sets:
            return np.concatenate(self.sets[kind, name.upper()])
        if name.isdigit():
            return self._numbers(kind, np.array([int(name)]))
        if instance in self.inner:
            return self.inner[instance]._find(kind, rest)
        raise damaged(f"the set {name} is used but never defined")

    def _set(self, card: Card) -> None:
        kind, instance = card.keyword, card.options.get("INSTANCE", "").upper()
        scope, (labels, names) = self.inner[instance] if instance else self, card.members()
        members = [scope._numbers(kind, labels), *(scope._find(kind, name) for name in names)]
        self._add(kind, card.options[kind], np.concatenate(members), card)

    def _surface(self, card: Card) -> None:
        name, kind = card.options["NAME"], card.options.get("TYPE", "ELEMENT").upper()
        if kind not in ("ELEMENT", "NODE") or "COMBINE" in card.options or "CROP" in card.options:
            return
        members = defaultdict(list)
        for target, side, *_ in ([*row, ""] for row in card.rows()):
            members[side.upper()].append(self._find("NSET" if kind == "NODE" else "ELSET", target))
        for side, parts in members.items():
            numbers = np.concatenate(parts)
            if kind == "NODE":
                self._add("NSET", name, numbers, card)
            else:
                self._add("SURFACE", name, _NONE, card)
                number = int(side[1]) if re.fullmatch(r"[SE][1-6]", side) else 0
                self.sides[name.upper()].append((numbers, number))

    def publish(self, ambiguous: set[str]) -> None:
        """A name that instances share stands for all of them, and INSTANCE.NAME for each."""
        for (kind, key), plain in self.shown.items():
            for name in [plain] + [f"{self.name}.{plain}"] * bool(self.name and plain in ambiguous):
                group = self.contents.group(name, kind=kind.lower())
                if kind == "SURFACE":
                    group.sides += [(at, side - 1) for at, side in self.sides[key] if side]
                    group.skins += [at for at, side in self.sides[key] if not side]
                    group.elements += [at[:0] for at, _ in self.sides[key]]
                else:
                    (group.points if kind == "NSET" else group.elements).extend(
                        self.sets[kind, key]
                    )
