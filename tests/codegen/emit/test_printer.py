"""Printed terms mean in C what they mean in NumPy."""

import math
from fractions import Fraction

import numpy as np
import pytest

from dscgen.codegen.emit.printer import literal, statements
from dscgen.codegen.emit.render import render
from dscgen.codegen.jit.library import load_library
from dscgen.ir.functions import FUNCTIONS
from dscgen.ir.terms import call, leaf, number
from dscgen.ir.variables import Role, Var
from dscgen.runtime.cpu.pointwise import compiled

TYPES = {"double": np.float64, "float": np.float32}
BINARY = ("pow", "atan2", "max", "min", "less", "less_equal", "mean_product", "input")


def symbols(*names):
    return [leaf(Var(Role.PARAMETER, name)) for name in names]


def run(terms, **values):
    return compiled(terms)(lambda var: values[var.name])


def in_c(c_type, body, count, inputs=(0,)):
    """Runs statements that read `in` and write `out`."""
    signature = f"void run(const {c_type} *in, {c_type} *out)"
    source = f"#include <math.h>\n{render('common/functions.c.j2')}\n{signature} {{\n{body}\n}}\n"
    library = load_library(source, f"{signature};")
    out = library.ffi.new(f"{c_type}[]", count)
    library.lib.run(list(inputs), out)
    return np.array(list(out), TYPES[c_type])


@pytest.mark.parametrize("c_type", TYPES)
def test_literals_round_trip_through_the_compiler(c_type):
    limits, random = np.finfo(TYPES[c_type]), np.random.default_rng(0)
    edges = [0, -0.0, 1, 0.1, 1 / 3, 1e22, 2**53, limits.max, limits.smallest_subnormal, -math.inf]
    values = np.append(np.frombuffer(random.bytes(1600), limits.dtype), limits.dtype.type(edges))
    values = values[~np.isnan(values)]
    texts = [literal(float(value), c_type) for value in [*values, math.nan]]
    found = in_c(c_type, "".join(f"out[{i}] = {t};" for i, t in enumerate(texts)), len(texts))
    assert found[:-1].tobytes() == values.tobytes() and np.isnan(found[-1])


def test_a_literal_has_the_type_of_its_kernel():
    assert (literal(0.1, "float"), literal(0.1, "double")) == ("0.1f", "0.1")
    assert (literal(1e300, "float"), literal(2.0, "double")) == ("INFINITY", "2.0")


@pytest.mark.parametrize("c_type", TYPES)
def test_arithmetic_keeps_its_meaning(c_type):
    formulas = [
        lambda x, y, z: x * Fraction(1, 2) + Fraction(7, 3),
        lambda x, y, z: 1 / (x / (y / z)),
        lambda x, y, z: x / (y * z) - (y - (z - x)),
        lambda x, y, z: -(x + y) * -(z - 5) - x * (y + z),
        lambda x, y, z: -x - (-2 / y),
    ]
    variables, exact = symbols("0", "1", "2"), [Fraction(n) for n in (3, 7, -2)]
    terms = [formula(*variables) for formula in formulas]
    terms += [call("less", *variables[:2]) / (1 + call("less", variables[2], number(0)))]
    results = {f"out[{i}]": term for i, term in enumerate(terms)}
    body = statements(results, lambda var: f"in[{var.name}]", c_type)
    expected = [float(formula(*exact)) for formula in formulas] + [0.5]
    found = in_c(c_type, "\n".join(body), len(terms), map(float, exact))
    assert found == pytest.approx(expected, rel=4 * float(np.finfo(found.dtype).eps))


def test_every_function_agrees_with_numpy():
    x, y = symbols("x", "y")
    table = [number(value) for value in (-1, 0.25, 1.5, 3, -2, 5)]
    arguments = dict.fromkeys(FUNCTIONS, (x,)) | dict.fromkeys(BINARY, (x, y))
    arguments |= {"select": (x, y, x), "interpolate": (x, *table), "largest_eigenvalue": (x, y, y)}
    grid = np.meshgrid(*[[-2.5, -1, -0.3, 0, 0.25, 0.7, 1, 2, 30, np.nan]] * 2)
    values = {x: grid[0].ravel(), y: grid[1].ravel()}
    found = run([call(name, *args) for name, args in arguments.items()], x=values[x], y=values[y])
    for row, (name, args) in zip(found, arguments.items(), strict=True):
        with np.errstate(all="ignore"):
            expected = FUNCTIONS[name](
                *(float(a.value) if a.is_number else values[a] for a in args)
            )
        # These three make no promise for a NaN in the first argument.
        known = ~np.isnan(values[x]) if name in ("imag", "max", "min") else slice(None)
        np.testing.assert_allclose(row[known], expected[known], 1e-14, 1e-15, err_msg=name)


def test_the_largest_eigenvalue_with_repeated_roots():
    spectra = [[1] * 6, [2, 2, 1, 1, 0, 0], [3, 3, 3, 3, 3, -1], [0, 0, -1, -1, -5, -5], [0] * 6]
    spectra += [[-1, -1, -1, -2, -3, -4], [1, 1 - 1e-9, 1 - 2e-9, 0.5, 0.5, 0]]
    spectra = np.concatenate([np.multiply(spectra, scale) for scale in (1, 1e-150, 1e150)])
    rotations = np.linalg.qr(np.random.default_rng(0).normal(size=(200, 1, 6, 6)))[0]
    rotations[0] = np.eye(6)
    matrices = (rotations * spectra[:, None, :]) @ rotations.swapaxes(2, 3)
    upper = {f"m{i}{j}": matrices[..., i, j].ravel() for i in range(6) for j in range(i, 6)}
    found = run([call("largest_eigenvalue", *symbols(*upper))], **upper).reshape(len(rotations), -1)
    assert np.all(abs(found - spectra.max(axis=1)) <= 1e-13 * abs(spectra).max(axis=1))


def test_an_eigenvalue_that_only_meets_a_number_is_right_on_both_sides_of_it():
    random = np.random.default_rng(1)
    rotations = np.linalg.qr(random.normal(size=(300, 4, 4)))[0]
    spectra = np.sort(random.uniform(-1, 1, (300, 4)), axis=1)
    spectra[:, -1] = 1.6 + random.choice([-1, 1], 300) * 10 ** random.uniform(-12, -0.5, 300)
    matrices = (rotations * spectra[:, None, :]) @ rotations.swapaxes(1, 2)
    upper = {f"m{i}{j}": matrices[:, i, j] for i in range(4) for j in range(i, 4)}
    scaled = call("largest_eigenvalue", *symbols(*upper)) / 1.6
    largest, is_below = (
        run([call(name, scaled, number(1))], **upper).ravel() for name in ("max", "less")
    )
    assert largest == pytest.approx(np.maximum(1, spectra[:, -1] / 1.6), abs=1e-14)
    assert np.array_equal(is_below, spectra[:, -1] < 1.6)


def test_symbols_may_have_any_name():
    names = ["I", "y0", "double", "T_{in}", "v0", "k", "*/"]
    term = sum(10**k * symbol for k, symbol in enumerate(symbols(*names)))
    assert run([term], **{name: k + 1.0 for k, name in enumerate(names)}) == 7654321
