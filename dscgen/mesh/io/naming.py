"""Giving every group of a file a name by which it can be reached."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from dscgen.mesh.groups import MeshGroups, as_group
from dscgen.mesh.io.contents import Group
from dscgen.support.arrays import Integers

Members = tuple[Integers, ...]  # the cells of a region, or a group's outer and inner faces

_MOST_LISTED = 12  # names in one note
_NONE = np.empty(0, dtype=np.int64)


def listed(names: Iterable[object]) -> str:
    """The distinct names for a note, of which only the first few are spelt out."""
    distinct = list(dict.fromkeys(map(str, names)))
    more = f" and {len(distinct) - _MOST_LISTED} more" * (len(distinct) > _MOST_LISTED)
    return ", ".join(distinct[:_MOST_LISTED]) + more


def named_groups(found: MeshGroups, groups: list[Group]) -> tuple[MeshGroups, list[str]]:
    """Names the groups, which are `found` under their positions in the list. Also gives notes."""
    cells, faces, unused = _Names("regions"), _Names("groups of faces"), []
    for key, group in sorted(enumerate(groups), key=lambda pair: bool(pair[1].points)):
        region, outer, inner = (kind.get(str(key), _NONE) for kind in found[:3])
        if len(region):
            cells.claims[group.label].append((group, (region,)))
        if len(outer) or len(inner):
            faces.claims[group.label].append((group, (outer, inner)))
        elif not len(region) and not group.is_incidental:
            unused.append(group.label)
    notes = [*cells.settle(), *faces.settle()]
    if unused := [name for name in unused if name not in cells.claims | faces.claims]:
        notes.append(
            f"the groups {listed(map(repr, unused))} hold no cell and no face of one, and are "
            "left out."
        )
    regions, boundaries, surfaces = (
        {name: members[k] for name, members in names.members.items() if len(members[k])}
        for names, k in ((cells, 0), (faces, 0), (faces, 1))
    )
    return MeshGroups(regions, boundaries, surfaces, cells.aliases, faces.aliases), notes


class _Names:
    """The groups of cells, or those of faces."""

    def __init__(self, plural: str) -> None:
        self.plural = plural
        self.claims: dict[str, list[tuple[Group, Members]]] = defaultdict(list)
        self.members: dict[str, Members] = {}
        self.aliases: dict[str, str] = {}

    def settle(self) -> list[str]:
        notes = []
        for name, rivals in self.claims.items():
            rivals.sort(key=lambda rival: not rival[0].name)
            first, members = rivals[0]
            self.members[name] = members
            if all(all(map(np.array_equal, members, theirs)) for _, theirs in rivals):
                for group, _ in rivals:
                    self._answer(group, name)
                continue
            alike = [theirs for group, theirs in rivals if group.name and group.kind == first.kind]
            if len(alike) > 1:
                self.members[name] = tuple(map(as_group, map(np.hstack, zip(*alike, strict=True))))
            else:
                self._answer(first, name)
            others = [self._qualify(*rival) for rival in rivals[len(alike) < 2 :]]
            meaning = "them together" if len(alike) > 1 else f"the {first.kind or 'first'}"
            notes.append(
                f"{len(rivals)} different {self.plural} are called {name!r}. That name stands for "
                f"{meaning}, and {listed(map(repr, others))} for "
                f"{'each' if len(others) > 1 else 'the other'}."
            )
        return notes

    def _qualify(self, group: Group, members: Members) -> str:
        suffix = group.number if group.number and not group.points else group.kind
        name = f"{group.label}:{suffix.replace(' ', '_')}"
        while name in self.members or name in self.claims:
            name += "+"
        self.members[name] = members
        self._answer(group, name)
        return name

    def _answer(self, group: Group, name: str) -> None:
        """Lets the group answer to its number too."""
        if group.number and group.number != name:
            self.aliases.setdefault(group.number, name)
