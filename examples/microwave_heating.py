"""Microwave heating from Python: a lossy block in a fed waveguide, whose loss rises as it warms."""

import math

import numpy as np

import dscgen

FREQUENCY, WIDTH, LENGTH = 2.45e9, 0.0864, 0.216
BLOCK = "abs(x - 0.1134 - 0.5 * y) < 0.0162 and abs(y - 0.0432) < 0.0216 and z < 0.0324"


def sheared(x, y, z):
    slope = 0.5 * np.minimum(np.minimum(x / 0.0828, 1), (LENGTH - x) / 0.054)
    return x + slope * (y - WIDTH / 2), y, z


mesh = dscgen.box_mesh((60, 24, 8), (LENGTH, WIDTH, WIDTH / 2), sheared)
mode_impedance = 376.73 / math.sqrt(1 - (299792458 / (2 * WIDTH) / FREQUENCY) ** 2)
steel_resistance = math.sqrt(math.pi * FREQUENCY * 4e-7 * math.pi / 1.4e6)
field = (
    dscgen.Problem("maxwell", mesh)
    .with_material(
        where=BLOCK,
        eps_r=6,
        tan_delta="0.08 + 0.0005 * (thermal.T - 293)",
        tan_delta_frequency=FREQUENCY,
    )
    .with_boundary("surface_impedance", impedance=steel_resistance)
    .with_boundary(
        "matched",
        region="xmin",
        impedance=mode_impedance,
        incident=[0, 0, f"1e4 * sin(pi * y / {WIDTH})"],
    )
)
thermal = (
    dscgen.Problem("heat", mesh)
    .with_material(conductivity=0.04, heat_capacity=5e4, power="field.loss")
    .with_material(where=BLOCK, conductivity=1.5, heat_capacity=2e6)
    .with_boundary("flux", where="x > 0", value="field.outflow")
    .with_initial(T=293)
)

parts = {"field": dscgen.Part(field, frequency=FREQUENCY), "thermal": thermal}
oven = dscgen.Coupled(parts, step=0.2, tolerance=0.1)
for _ in range(5):
    oven.advance(20)
    absorbed = oven.field("field.loss") @ mesh.volumes()
    hottest = oven.field("thermal.T").max()
    print(f"t = {oven.time:4.0f} s: {absorbed:5.1f} W absorbed, {hottest:5.1f} K at most")
print(f"The field was solved {oven.summary['field']['solves']} times.")
