"""Mutates our own meshes, tables and expressions. Each must give a result or a clean refusal.

    python tests/fuzz.py COUNT [FIRST_SEED]

prints each input that does neither, with the seed that makes it again. Memory and the CPU time of
one input are capped, so run this in a process of its own.
"""

import random
import re
import resource
import signal
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from dscgen import DscgenWarning, InputError, read_mesh
from dscgen.mesh import describe
from dscgen.problem.values.parser import parse
from dscgen.problem.values.tables import table_formula

SECONDS, BYTES = 10, 3 << 30
MESHES = {
    path.name: path.read_bytes() for path in sorted(Path(__file__).parent.glob("mesh/files/*"))
}
TABLES = {
    "a.csv": b"Steel 304\nt (s),power\ns,W\n0,5\n1.5,6e0\n1.5,2\n3,-7\n",
    "b.csv": b'sep=;\n"t";"k"\n0;1,5\n2,5;1.200\n',
    "c.csv": b"% Nodes 2\n% t    k\n0   5\n2   7\n",
}
EXPRESSIONS = {
    "a.txt": b"2 * sin(pi * x)**2 / (1 + exp(-t / 1e-3)) - x % 3",
    "b.txt": b"max(abs(x - 1), sqrt(t)) if 0 < x <= 2 and not t == 1 else 2j",
    "c.txt": b"(x < 1 or t > 2) * log(1 + x^2) + atan2(x, t)",
}
# Formats that libraries read are theirs to fuzz.
SAMPLES = [pair for pair in (MESHES | TABLES | EXPRESSIONS).items() if not pair[0].endswith(".e")]
SAMPLES += [*TABLES.items(), *EXPRESSIONS.items()] * 3
TOKEN = re.compile(rb"[-+]?[\d.]+(?:[eED][-+]?\d+)?|\w+|\s+|.", re.S)
NUMBERS = (
    b"0 -1 1 2 3 8 1.5 -0. 255 65536 99999999 2147483648 99999999999999999999 1e308 1e-320 nan"
)
MARKS = [
    b"",
    b"\n",
    b",",
    b";",
    b'"',
    b"*",
    b"=",
    b"$",
    b"(",
    b")",
    b"<",
    b"\0",
    b"\xff",
    b"\xc2\xb2",
]


def mutated(data, other, draw):
    """Changes whole lines, words and numbers, so that most of the structure survives."""
    for _ in range(draw.choice([1, 1, 2, 4])):
        by_lines = b"\n" in data and draw.random() < 0.3
        parts, spare = (x.splitlines(True) if by_lines else TOKEN.findall(x) for x in (data, other))
        if not parts:
            break
        k, j = draw.randrange(len(parts)), draw.randrange(len(parts))
        numbers = [k for k, part in enumerate(parts) if part[-1:] in b"0123456789."]
        match draw.randrange(6 if by_lines or not numbers else 10):
            case 0:
                del parts[k]
            case 1:
                parts[k] *= draw.choice([2, 2, 3, 3000])
            case 2:
                parts[k], parts[j] = parts[j], parts[k]
            case 3:
                parts[k] = draw.choice(spare + parts)
            case 4:
                parts.insert(k, draw.choice(MARKS + spare[:9]))
            case 5:
                del parts[k : k + draw.choice([2, 5, len(parts)])]
            case _:
                parts[draw.choice(numbers)] = draw.choice(NUMBERS.split())
        data = b"".join(parts)[:200_000]
    return data


def use(path):
    at = {"x": np.array([0.5, 2.0]), "t": np.array([0.0, 1.0])}
    if path.suffix == ".txt":
        parse(path.read_bytes().decode("utf-8", "replace"), at).evaluate(at)
    elif path.suffix == ".csv":
        assert np.isfinite(table_formula({"table": path, "of": "t"}, at).evaluate(at)).all()
    else:
        assert 0 < describe(read_mesh(path))["volume"] < np.inf


class TooSlow(BaseException):
    pass


def interrupt(*_):
    raise TooSlow


def failures(seeds, folder):
    for seed in seeds:
        draw = random.Random(seed)
        name, data = draw.choice(SAMPLES)
        other = draw.choice([text for key, text in SAMPLES if key[-3:] == name[-3:]])
        (path := folder / name).write_bytes(mutated(data, other, draw))
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        try:
            use(path)
        except InputError as error:
            if "memory ran out" in str(error) or (name in MESHES and len(str(error)) > 1500):
                yield seed, name, error
        except (Exception, TooSlow) as error:
            yield seed, name, error
        signal.setitimer(signal.ITIMER_PROF, 0)


def main(count, first=0):
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    signal.signal(signal.SIGPROF, interrupt)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", DscgenWarning)
    with tempfile.TemporaryDirectory() as folder:
        found = list(failures(range(first, first + count), Path(folder)))
    for seed, name, error in found:
        print(f"seed {seed}, {name}: {error!r:.200}")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
