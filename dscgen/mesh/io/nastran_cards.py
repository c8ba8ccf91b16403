"""The syntax of Nastran's bulk data: small, large and free fields, includes and replication."""

import re
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

from dscgen.mesh.io.contents import expect
from dscgen.mesh.io.stream import included, load
from dscgen.support.errors import InputError
from dscgen.support.text import decode

_BEGIN = re.compile(rb"^[ \t]*BEGIN[ \t]+BULK[ \t\r]*(?:\$.*)?$", re.I | re.M)
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[+-])")
_REPEAT = re.compile(rb"=\(?\s*(\d+)\s*\)?")
# Pre-processors keep the names of properties in comments.
_NAMES = re.compile(
    rb'\$(?:HMNAME PROP\s+(\d+)\s*"([^"\n]+)|ANSA_NAME_COMMENT;(\d+);P\w+;([^;\n]+))'
)
_FIELDS_IN_A_LINE = 8


class Card(NamedTuple):
    """An entry of the bulk data, with the fields of its continuations."""

    line: int
    name: bytes
    fields: list[bytes]


def real(field: bytes) -> float:
    """The real number in a field, in any of Nastran's notations."""
    try:
        return float(field)
    except ValueError:  # blank, or 1.5-3 or 1.5D-3 for 1.5E-3
        return float(_BARE_EXPONENT.sub(b"E", field.strip().upper().replace(b"D", b"E")) or 0)


def whole(field: bytes) -> int:
    """The whole number in a field, or 0 if it is blank."""
    return int(field.strip() or 0)


class Deck:
    """Reads the cards of a file and of those that it includes.

    Attributes:
        names: The names of properties, by their numbers.
        has_ended: Whether an end mark was read.
        ends_within_line: Whether the last line of data lacks its line end.
    """

    def __init__(self) -> None:
        self.names: dict[int, str] = {}
        self.has_begun = self.has_ended = self.ends_within_line = False

    def cards(self, path: Path) -> Iterator[Card]:
        """The cards with their continuations joined, and with replicated ones written out."""
        previous = recipe = Card(0, b"", [])
        for card, may_replicate in self._written((path,)):
            if not may_replicate or not (card.name[:1] == b"=" or any(map(_copies, card.fields))):
                yield (previous := card)
                recipe = card._replace(name=b"=", fields=[b"=="])
                continue
            repeat = _REPEAT.fullmatch(card.name)
            recipe = recipe if repeat else card
            for _ in range(expect(int(repeat[1]), "replicated cards") if repeat else 1):
                yield (previous := _replicated(recipe._replace(line=card.line), previous))

    def _written(self, paths: tuple[Path, ...]) -> Iterator[tuple[Card, bool]]:
        data = load(paths[-1])
        for match in _NAMES.finditer(data):
            self.names[int(match[1] or match[3])] = decode(match[2] or match[4]).strip()
        lines, skipped = BytesIO(data), 0
        if not self.has_begun and (begin := _BEGIN.search(data, 0, 1 << 22)):
            self.has_begun, skipped = True, data.count(b"\n", 0, begin.end())
            lines.seek(begin.end())
            yield Card(skipped, b"BEGIN BULK", []), False
        card, may_replicate, mark, unanswered = None, False, b"", set()
        for number, raw in enumerate(lines, skipped + 1):
            if not (line := raw.partition(b"$")[0].rstrip()):
                continue
            self.ends_within_line = not raw.endswith(b"\n")
            head, fields, next_mark = _fields(line)
            if mark and head[1:] != mark:
                unanswered.add(mark)
            if head[:1] in b"+*":
                if head[1:] != mark and head[1:] in unanswered:
                    raise InputError(
                        f"line {number} continues a card that is not just above it. Put each "
                        "continuation under its card."
                    )
                if card:
                    card.fields.extend(fields)
            else:
                if card:
                    yield card, may_replicate
                card, may_replicate = Card(number, head.rstrip(b"* ").upper(), fields), False
                if card.name.startswith(b"INCLUDE"):
                    card = None
                    yield from self._written((*paths, included(_file_name(line, lines), paths)))
                elif line.upper().replace(b" ", b"").startswith((b"ENDDATA", b"ENDBULK")):
                    self.has_ended = True
                    return
            mark, may_replicate = next_mark, may_replicate or b"=" in line or b"*" in line[5:72]
        if card:
            yield card, may_replicate


def _file_name(line: bytes, following: Iterator[bytes]) -> str:
    """The name after INCLUDE, which within quotes may run over several lines."""
    while line.count(b"'") == 1 and (more := next(following, None)) is not None:
        line += more.strip()
    return decode(line.strip()[7:]).strip(" \t'\",")


def _fields(line: bytes) -> tuple[bytes, list[bytes], bytes]:
    """A line's first field, its data, and the mark by which a continuation may follow."""
    if b"," in line[:72]:
        head, *fields = line.split(b",")
        count = _FIELDS_IN_A_LINE // (2 if b"*" in head else 1)
        if len(fields) > count + 1 or (fields[count:] and fields[count].strip().isdigit()):
            data = [x for x in fields if not re.match(rb"\s*[+*](?![\d.]*\.|\()", x)]
            return head.strip(), data, b""
        return head.strip(), (fields + [b""] * count)[:count], b"".join(fields[count:]).strip()[1:]
    line = line.expandtabs(8)
    width = 16 if b"*" in line[:8] else 8
    fields = [line[at : at + width] for at in range(8, 72, width)]
    return line[:8].strip(), fields, line[73:80].strip()


def _copies(field: bytes) -> bool:
    return field.lstrip()[:1] in (b"=", b"*")


def _replicated(card: Card, above: Card) -> Card:
    """`=` copies a field of the card above, `==` all the rest, and `*x` adds x to one."""
    name = above.name if card.name[:1] == b"=" else card.name
    if max(len(card.fields), len(above.fields)) > _FIELDS_IN_A_LINE:
        if name.startswith((b"C", b"GRID", b"SET")):
            raise InputError(
                f"line {card.line} replicates a card that has continuations, which is not "
                "followed. Write those cards out."
            )
        return Card(card.line, name, [])
    if card.name == b"==":
        return above._replace(line=card.line)
    fields, before = [], above.fields + [b""] * _FIELDS_IN_A_LINE
    for k, field in enumerate(map(bytes.strip, card.fields)):
        if field == b"==":
            fields += before[k:_FIELDS_IN_A_LINE]
            break
        if field.startswith(b"*"):
            step = field.strip(b"*() ")
            is_real = b"." in step + before[k]
            total = real(before[k]) + real(step) if is_real else whole(before[k]) + whole(step)
            field = repr(total).encode()
        fields.append(before[k] if field == b"=" else field)
    return Card(card.line, name, fields)
