"""R + D as sympy equations."""

import json
import random

import pytest
import sympy

from dscgen.cli.main import main
from dscgen.derivation.deflection.shown import derive_deflection, is_deflected
from dscgen.derivation.display.derivation import derive
from dscgen.support.errors import InputError


def run(maps, start, definitions, steps):
    """Each step's values by name, with the same pseudo-random number for every unknown name."""

    def number(formula, values):
        def value(symbol):
            if symbol.name not in values:
                known = definitions.get(symbol)
                drawn = random.Random(symbol.name).uniform(1, 2)
                values[symbol.name] = drawn if known is None else number(known, values)
            return values[symbol.name]

        return formula.xreplace({s: sympy.Float(value(s)) for s in formula.free_symbols})

    values = {}
    for symbol, formula in start.items():
        values[symbol.name] = number(formula, values)
    for step in range(steps):
        values |= {f"{symbol}[old]": values.get(symbol.name) for one in maps for symbol in one}
        values |= {a.name: random.Random(f"{a}{step}").uniform(-1, 1) for a in maps[0].inputs}
        for symbol, formula in (rule for one in maps for rule in one.items()):
            values[symbol.name] = number(formula, values)
        yield values


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "values"),
    [("tlm_stub", {}), ("debye", {"tau": 1e-9, "relaxation_time": 2e-9, "sigma": 0.01})],
)
def test_the_printed_sum_is_the_printed_new_map(name, values):
    whole, split = (show(name).orthogonal(2).subs(values) for show in (derive, derive_deflection))
    new = run([whole.R], whole.start, whole.definitions, 4)
    summed = run([split.R, split.D], split.start, split.definitions, 4)
    for direct, parts in zip(new, summed, strict=True):
        for b in map(str, whole.R.outputs):
            assert abs(parts[f"D.{b}"]) > 1e-6
            assert float(parts[b] + parts[f"D.{b}"]) == pytest.approx(float(direct[b]), rel=1e-9)


def test_a_stub_is_a_first_order_filter_of_the_old_node_value():
    split = derive_deflection("tlm_stub").subs(damping=0)
    assert split.R.matrix() == sympy.ones(4, 4) / 2 - sympy.eye(4)
    q, eps_r, U, D, m, past = sympy.symbols(["q", "eps_r", "U.n", "D.U.n", "m(0)", "m(0)[old]"])
    equations = [(split.D[x] - x).subs(split.definitions).subs(past, q * m) for x in (D, m)]
    gain = sympy.solve(equations, [D, m])[D] / U
    assert sympy.cancel(gain + (eps_r - 1) * (1 - q) / (eps_r * (1 - q) + 2 * q)) == 0


def test_without_its_term_the_correction_vanishes():
    assert set(derive_deflection("tlm_stub").subs(eps_r=1, damping=0).D.explicit().values()) == {0}


def test_only_an_extension_with_a_term_is_deflected():
    assert is_deflected("tlm_stub", 2)
    assert not is_deflected("heat", 2)
    with pytest.raises(InputError, match="extends no other"):
        derive_deflection("tlm_shunt")


@pytest.mark.parametrize("options", [[], ["--latex"], ["--form", "total"], ["--orthogonal"]])
def test_derive_prints_the_correction(capsys, options):
    assert main(["derive", "tlm_stub", *options]) == 0
    assert "Correction D:" in capsys.readouterr().out.replace("\\ ", " ")
    assert main(["derive", "tlm_stub", "--json", *options]) == 0
    assert "eps_r" in str(json.loads(capsys.readouterr().out)["deflection"])
