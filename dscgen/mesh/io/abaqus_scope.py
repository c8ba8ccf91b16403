"""The nodes, elements and sets of one instance of an Abaqus model, or of the model itself."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import reduce

import numpy as np

from dscgen.mesh.io.abaqus_cards import Card
from dscgen.mesh.io.abaqus_keywords import SECTIONS, spelt_out
from dscgen.mesh.io.contents import Contents, Labels
from dscgen.support.arrays import Floats, Integers

# A surface holds `LABELS * element + label`. Labels count S1 to S6, E1 to E4, then the others.
EDGE, SHEET, BLANK, LABELS = 6, 10, 12, 13
_LABELS = {f"S{k + 1}": k for k in range(6)} | {f"E{k + 1}": EDGE + k for k in range(4)}
_LABELS |= {"SPOS": SHEET, "SP": SHEET, "SNEG": SHEET + 1, "SN": SHEET + 1, "": BLANK}

_COMBINATIONS: dict[str, Callable[[Integers, Integers], Integers]] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
_SHELL = re.compile(r"(D?S|STRI|\w*M3D|R3D)\d")
_NONE = np.empty(0, dtype=np.int64)


class Scope:
    """An instance or the model, with its own labels and its own names of any case.

    `inner` holds the instances that were read before it.

    Attributes:
        shown: The spelling of each name that users see, by its kind and its upper case.
        with_elements: The element sets that *ELEMENT itself names.
        shells: The elements that have an upper and a lower face.
    """

    points: Floats

    def __init__(
        self, contents: Contents, cards: list[Card], inner: dict[str, "Scope"], name: str = ""
    ) -> None:
        self.contents, self.cards, self.inner, self.name = contents, cards, inner, name
        self.part = next((card.option("NAME") for card in cards if card.keyword == "PART"), "")
        self.sets: dict[tuple[str, str], list[Integers]] = defaultdict(list)
        self.shown: dict[tuple[str, str], str] = {}
        self.shells, self.thicknesses = _NONE, set[float]()
        n_points = sum(len(scope.points) for scope in inner.values())
        self.first = {"NSET": n_points, "ELSET": contents.n_elements}
        self.labels: dict[str, Labels] = {}
        self._nodes(self._all("NODE"))
        for instance in self._all("INSTANCE"):
            self.points = _placed(self.points, instance)
        self._elements(self._all("ELEMENT"))
        self.with_elements = {key for kind, key in self.shown if kind == "ELSET"}
        for card in self._all("ELSET") + self._all("NSET"):
            self._set(card)
        for card in self._all("SURFACE"):
            self._surface(card)
        for card in self._all(*SECTIONS):
            self._section(card)

    def _all(self, *keywords: str) -> list[Card]:
        return [card for card in self.cards if card.keyword in keywords]

    def members(self, kind: str, key: str) -> Integers:
        """The distinct members of a set, so that sets of sets do not grow without end."""
        parts = self.sets[kind, key]
        parts[:] = parts if len(parts) == 1 else [np.unique(np.concatenate(parts))]
        return parts[0]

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
        self.labels["NSET"] = Labels(rows[:, 0], "node")

    def _elements(self, cards: list[Card]) -> None:
        labels, shells, nodes = [_NONE], [_NONE], self.labels["NSET"]
        for card in cards:
            numbers, kind = _NONE, card.option("TYPE")
            if (found := card.elements(self.contents.notes)) is None:
                self.contents.notes.append(f"elements of the type {kind} are left out.")
            else:
                shape, rows = found
                places = nodes.find_any(rows[:, 1:])  # a mid-side node may be left out, as 0
                nodes.find(rows[:, 1:][(places < 0) & (rows[:, 1:] != 0)])
                places[places >= 0] += self.first["NSET"]
                numbers = self.contents.add(shape, places)
                labels.append(rows[:, 0].copy())
                shells += [numbers] if _SHELL.match(kind.upper()) else []
            self._add("ELSET", card.options.get("ELSET"), numbers, card)
        self.labels["ELSET"] = Labels(np.concatenate(labels), "element")
        self.shells = np.concatenate(shells)

    def _numbers(self, kind: str, labels: Integers) -> Integers:
        """Finds labelled nodes or elements, passing over undefined ones as Abaqus does."""
        return self.first[kind] + self.labels[kind].find_known(labels)

    def _lookup(self, kind: str, name: str) -> Integers | None:
        key = name.upper()
        if (kind, key) in self.sets:
            return self.members(kind, key)
        if key.isdecimal() and kind in self.labels:
            return self._numbers(kind, np.array([int(key)]))
        for instance, scope in self.inner.items():
            if key.startswith(f"{instance}.") and not self.name:
                return scope._lookup(kind, key.removeprefix(f"{instance}."))
        bare = key.replace(" ", "")  # blanks count only within quotes
        alike = (k for of, k in self.sets if of == kind and k.replace(" ", "") == bare)
        return next((self.members(kind, k) for k in alike), None)

    def _find(self, kind: str, name: str, card: Card) -> Integers:
        if (found := self._lookup(kind, name)) is None:
            raise card.refusal(f"the set {name} is used before it is defined")
        return found

    def _set(self, card: Card) -> None:
        kind, scope = card.keyword, self
        if instance := card.options.get("INSTANCE", "").upper():
            if instance not in self.inner and instance != self.name.upper():
                raise card.refusal(f"the instance {instance} is not defined")
            scope = self.inner.get(instance, self)
        if kind == "NSET" and "ELSET" in card.options:
            chosen = scope._find("ELSET", card.options["ELSET"], card)
            members = [b.corners[np.isin(b.numbers, chosen)].ravel() for b in self.contents.batches]
        elif "GENERATE" in card.options:
            known = scope.labels[kind]
            members = [scope.first[kind] + known.find_range(*run) for run in card.ranges()]
        else:
            labels, names = card.members()
            members = [scope._numbers(kind, labels), *(scope._find(kind, n, card) for n in names)]
        self._add(kind, card.option(kind), np.unique(np.concatenate([_NONE, *members])), card)

    def _surface(self, card: Card) -> None:
        name = card.option("NAME")
        kind = spelt_out(card.options.get("TYPE", "ELEMENT").upper(), ("ELEMENT", "NODE"))
        if "COMBINE" in card.options:
            self._combination(card)
        elif kind not in ("ELEMENT", "NODE") or "CROP" in card.options:
            self._leave_out(name, "is cropped" if "CROP" in card.options else f"is of type {kind}")
        elif kind == "NODE":
            members = [self._find("NSET", row[0], card) for row in card.rows() if row[0]]
            self._add("NODESURFACE", name, np.concatenate([_NONE, *members]), card)
        else:
            rows = [(row[0], (*row, "")[1].upper()) for row in card.rows()]
            if unknown := [label for _, label in rows if label not in _LABELS]:
                return self._leave_out(name, f"has sides called {unknown[0]}")
            if not all(target for target, _ in rows):
                rows = [("", "")] * (len(rows) == 1) or [row for row in rows if row[0]]
            members = [
                LABELS * (self._find("ELSET", target, card) if target else self._everything())
                + _LABELS[label]
                for target, label in rows
            ]
            self._add("SURFACE", name, np.concatenate([_NONE, *members]), card)

    def _everything(self) -> Integers:
        """What a blank in place of an element set stands for."""
        return np.arange(self.first["ELSET"] if self.name else 0, self.contents.n_elements)

    def _leave_out(self, name: str, reason: str) -> None:
        self.contents.notes.append(f"the surface {name!r} {reason}, and is left out.")

    def _combination(self, card: Card) -> None:
        name, how = card.option("NAME"), spelt_out(card.options["COMBINE"].upper(), _COMBINATIONS)
        names = [field for row in card.rows() for field in row if field]
        for kind in ("SURFACE", "NODESURFACE"):
            parts = [found for part in names if (found := self._lookup(kind, part)) is not None]
            # Which faces a blank stands for is known only once the mesh is.
            has_blanks = kind == "SURFACE" and any((p % LABELS == BLANK).any() for p in parts)
            is_known = how == "UNION" or (how in _COMBINATIONS and not has_blanks)
            if names and len(parts) == len(names) and is_known:
                return self._add(kind, name, reduce(_COMBINATIONS[how], parts), card)
        self._leave_out(name, "is a combination that cannot be followed")

    def _section(self, card: Card) -> None:
        options = {
            spelt_out(key, ("ELSET", "MATERIAL")): text for key, text in card.options.items()
        }
        if (members := self._lookup("ELSET", options.get("ELSET", ""))) is None:
            self.contents.notes.append(f"*{card.title} at line {card.line} names no known set.")
        elif len(members):
            self._add("MATERIAL", options.get("MATERIAL"), members, card)
            batches = (b for b in self.contents.batches if b.shape.dimension == 2)
            if any(np.isin(members[:1], batch.numbers) for batch in batches):
                first = next((row[0] for row in card.rows()), "")
                self.thicknesses.add(card.real(first) if first and "<" not in first else 1.0)


def _placed(points: Floats, instance: Card) -> Floats:
    """The points after the instance's translation and rotation."""
    for row in instance.rows():
        values = np.array([instance.real(field) for field in row] + [0, 0])
        if len(row) < 7:
            points = points + values[:3]
        elif values[6]:
            from scipy.spatial.transform import Rotation

            start, axis = values[:3], values[3:6] - values[:3]
            if not axis.any():
                raise instance.refusal("the two points on the axis of rotation are the same")
            rotation = Rotation.from_rotvec(axis / np.linalg.norm(axis) * values[6], degrees=True)
            points = rotation.apply(points - start) + start
    return points
