import csv

import numpy as np
import pytest

from dscgen.run.output.probes import ProbeTable, read_last_row, read_table
from dscgen.support.errors import InputError


@pytest.fixture
def table(tmp_path):
    return ProbeTable(tmp_path / "probes.csv")


def header_of(table):
    with table.path.open(encoding="utf-8", newline="") as file:
        return next(csv.reader(file))


def test_numbers_and_names_read_back_exactly(table):
    random = np.random.default_rng(0)
    names = ["a,b", 'say "x"', "two\nlines", "cr\rhere", "θ%s"]
    rows = random.normal(size=(500, 6)) * 10.0 ** random.integers(-300, 300, size=(500, 6))
    table.start(names, is_complex=False)
    table.append(rows)
    assert header_of(table) == ["t", *names]
    assert np.array_equal(read_table(table.path), rows)
    assert np.array_equal(read_last_row(table.path), rows[-1])


def test_complex_values_take_two_columns(table):
    table.start(["E.x", "E.y"], is_complex=True)
    table.append(np.array([[0.5, 1 + 2j, 3 - 4j]]))
    assert header_of(table) == ["t", "E.x.re", "E.x.im", "E.y.re", "E.y.im"]
    assert read_table(table.path).tolist() == [[0.5, 1, 2, 3, -4]]


def test_half_a_row_is_not_read_and_is_cut_on_rewinding(table):
    table.start(["a"], is_complex=False)
    table.append(np.array([[0.0, 1.0]]))
    mark, before = table.secure(), table.path.read_bytes()
    table.path.write_bytes(before + b"0.1,2.0\n0.2,3.5e-1")
    assert read_table(table.path).tolist() == [[0, 1], [0.1, 2]]
    assert read_last_row(table.path).tolist() == [0.1, 2]
    table.rewind(mark)
    assert table.path.read_bytes() == before


@pytest.mark.parametrize("text", [b"t,a\n0.0,7.0\n0.1,2.0\n", b"t,a\n"])
def test_an_edited_table_is_refused_and_kept(table, text):
    table.start(["a"], is_complex=False)
    table.append(np.array([[0.0, 1.0]]))
    table.path.write_bytes(text)
    with pytest.raises(InputError, match="missing or have been edited"):
        table.rewind(table.mark)
    assert table.path.read_bytes() == text
