"""The tables and charts of networks, modes and far fields."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dscgen.run.output.chart import Chart, Curve, Graph, Polar, printable
from dscgen.run.output.files import replacing
from dscgen.support.arrays import Array

if TYPE_CHECKING:
    from dscgen.solvers.far_field import FarField
    from dscgen.solvers.ports.network import Network

_FLOOR_DB = -100.0  # less is round-off, and would flatten the curves that matter
_PATTERN_DB = 30.0  # below the peak, as antenna patterns are usually drawn
_MOST_MARKED = 25
_UNITS = (("THz", 1e12), ("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3), ("Hz", 1.0))


def write_columns(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write a CSV file, in the fewest digits that read back exactly."""
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    lines = [",".join(columns), *(",".join(map(repr, row)) for row in rows), ""]
    with replacing(path) as file:
        file.write("\n".join(lines).encode())


def read_columns(path: Path) -> dict[str, Array]:
    """Read what `write_columns` wrote."""
    heading, *rows = path.read_text().splitlines()
    return dict(zip(heading.split(","), np.loadtxt(rows, delimiter=",", ndmin=2).T, strict=True))


def far_field_columns(fields: Sequence["FarField"]) -> dict[str, Array]:
    """Return a row for each frequency and direction."""
    tables = []
    for field in fields:
        theta, phi = np.meshgrid(field.theta, field.phi, indexing="ij")
        table = {"frequency": 0 * theta + field.frequency, "theta": theta, "phi": phi}
        table |= {"directivity": field.pattern, "intensity": field.intensity}
        names = ["F"] if field.amplitude.shape[2] == 1 else ["F_theta", "F_phi"]
        for name, values in zip(names, np.moveaxis(field.amplitude, 2, 0), strict=True):
            table |= {f"{name}.re": values.real, f"{name}.im": values.imag}
        tables.append(table)
    return {name: np.concatenate([table[name].ravel() for table in tables]) for name in tables[0]}


def far_fields_in(
    columns: Mapping[str, Array], about: Iterable[Mapping[str, float]]
) -> list["FarField"]:
    """Return the far fields of `far_field_columns` and their entries in the summary."""
    from dscgen.solvers.far_field import FarField

    found = []
    for entry in about:
        own = {
            n: values[columns["frequency"] == entry["frequency"]] for n, values in columns.items()
        }
        theta, phi = np.unique(own["theta"]), np.unique(own["phi"])
        parts = [own[n] + 1j * own[n[:-2] + "im"] for n in own if n.endswith(".re")]
        amplitude = np.transpose(parts).reshape(len(theta), len(phi), -1)
        intensity = own["intensity"].reshape(len(theta), -1)
        totals = entry["radiated_power"], entry["directivity"]
        found.append(FarField(entry["frequency"], theta, phi, amplitude, intensity, *totals))
    return found


def network_chart(network: "Network", title: str) -> Chart:
    """Chart the moduli of S in decibels. Of a pair that is reciprocal only one is shown."""
    unit, size = next((u for u in _UNITS if network.frequencies[-1] >= u[1]), _UNITS[-1])
    count, sizes, curves = network.s.shape[1], abs(network.s), []
    is_marked = len(sizes) <= _MOST_MARKED
    for j, i in np.ndindex(count, count):
        if i >= j or abs(sizes[:, i, j] - sizes[:, j, i]).max() > 1e-3:
            decibels = 20 * np.log10(sizes[:, i, j].clip(10 ** (_FLOOR_DB / 20)))
            label = f"S{i + 1}{',' * (count > 9)}{j + 1}"
            curves.append(Curve(label, network.frequencies / size, decibels, 0 < i == j, is_marked))
    return Chart([Graph(printable(title), (5.6, 3.4), (f"frequency ({unit})", "|S| (dB)"), curves)])


def far_field_chart(fields: Sequence["FarField"]) -> Chart:
    """Chart the directivity in dBi, in the three planes of the axes."""
    panels = []
    for field in fields:
        top = 10 * np.log10(field.directivity)
        decibels = 10 * np.log10(field.pattern.clip(field.directivity * 10 ** (-_PATTERN_DB / 10)))
        quarter = len(field.phi) // 4
        cuts = {
            f"{plane} plane, from z": np.append(decibels[:, k], decibels[-2::-1, k + 2 * quarter])
            for plane, k in (("xz", 0), ("yz", quarter))
        }
        cuts["xy plane, from x"] = np.append(decibels[quarter], decibels[quarter, 0])
        label, limits = (
            f"{field.frequency:.6g} Hz, peak {top:.2f} dBi",
            (top - _PATTERN_DB, top + 1),
        )
        for name, values in cuts.items():
            panels.append(Polar(name, (2.7, 2.7), label, values, limits, name.endswith("z")))
            label = ""
    return Chart(panels, 3)
