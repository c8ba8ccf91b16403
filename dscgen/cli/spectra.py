"""What `run` prints of networks, modes and far fields."""

from typing import TYPE_CHECKING

import numpy as np

from dscgen.cli.report import table

if TYPE_CHECKING:
    from dscgen.run.output.result import Result

_MOST_FREQUENCIES = 5
_MOST_PORTS = 4  # whose waves still fit in a line


def spectral_work(result: "Result") -> str | None:
    """Return what a sweep or a run for modes has done, or None for any other run."""
    summary = result.summary
    seconds = f"{summary['stepping_seconds']:.3g} s"
    if summary["analysis"] == "modes":
        found, spurious = len(summary["modes"]), summary["spurious_modes"]
        without = f", without {spurious} spurious one{'s' * (spurious != 1)}," if spurious else ""
        return f"{found} mode{'s' * (found != 1)}{without} found in {seconds}"
    if summary["analysis"] != "sweep":
        return None
    band, steps = summary["frequencies"], summary["steps"]
    how = f"{steps:,} steps in" if steps else "solved in"
    if len(band) == 1:
        return f"1 frequency, {band[0]:g} Hz, {how} {seconds}"
    return f"{len(band):,} frequencies from {band[0]:g} to {band[-1]:g} Hz, {how} {seconds}"


def spectral_lines(result: "Result") -> list[str]:
    """Return a short table of each of these that the run has."""
    summary, rows = result.summary, []
    for number, mode in enumerate(summary.get("modes", ()), 1):
        rows.append((f"mode {number}", f"{mode['frequency']:.7g} Hz, Q {mode['Q'] or np.inf:.5g}"))
    for number, port in enumerate(summary.get("ports", ()), 1):
        powers = f"{port['incident_power']:.6g} W in, {port['outgoing_power']:.6g} W out"
        rows.append((f"port {number}", powers))
    if about := summary.get("network"):
        network = result.network
        count = min(len(network.s), _MOST_FREQUENCIES)
        for k in np.linspace(0, len(network.s) - 1, count).round().astype(int):
            column = enumerate(network.s[k, :_MOST_PORTS, 0], 1)
            text = "  ".join(f"S{i}1 {value: .5f}" for i, value in column)
            rows.append((f"{network.frequencies[k]:g} Hz", text))
        errors = about["passivity_error"], about["reciprocity_error"]
        rows.append((about["file"], f"passive to {errors[0]:.1g}, reciprocal to {errors[1]:.1g}"))
    for field in summary.get("far_fields", ()):
        directivity = f"{field['directivity']:.4g} ({10 * np.log10(field['directivity']):.2f} dBi)"
        text = f"{field['radiated_power']:.5g} W radiated, directivity {directivity}"
        rows.append((f"{field['frequency']:g} Hz", text))
    return [table(rows)] if rows else []
