"""The ParaView collection that lists the saved fields with their times."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from dscgen.run.output.files import replacing
from dscgen.support.errors import InputError


class Snapshot(NamedTuple):
    """The time of some saved fields, and their file."""

    time: float
    file: str
    """Relative to the collection."""

    def of_walls(self) -> "Snapshot":
        """Returns the snapshot of the wall outputs at the same time."""
        return self._replace(file=self.file.replace("step-", "walls-"))


def write_series(path: Path, snapshots: Iterable[Snapshot]) -> None:
    """Writes the list that ParaView opens as one series."""
    from xml.etree import ElementTree

    root = ElementTree.Element(
        "VTKFile", type="Collection", version="1.0", byte_order="LittleEndian"
    )
    collection = ElementTree.SubElement(root, "Collection")
    for time, name in snapshots:
        ElementTree.SubElement(
            collection, "DataSet", timestep=repr(float(time)), part="0", file=name
        )
    ElementTree.indent(root)
    with replacing(path) as file:
        file.write(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n")


def read_series(path: Path) -> list[Snapshot]:
    """Reads what `write_series` wrote."""
    if not path.exists():
        return []
    from xml.etree import ElementTree

    try:
        entries = ElementTree.parse(path).iter("DataSet")
        return [Snapshot(float(each.attrib["timestep"]), each.attrib["file"]) for each in entries]
    except (OSError, KeyError, ValueError, ElementTree.ParseError) as error:
        raise InputError(f"{path}: the file is damaged ({error}). Run the case again.") from None
