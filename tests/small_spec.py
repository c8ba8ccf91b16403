"""A small spec file in which a test replaces some parts."""

from dscgen.spec import load_scheme

TEXT = """\
from sympy import *
from dscgen.spec import *

@scheme
def small(s):
    cell, faces, tau = s.cell, s.cell.faces, s.tau
    T, k = s.field("T"), s.parameter("k", above=0)
    {declare}
    @s.per_face
    def J(f):
        return {J}
    s.node({node})
    s.port(lambda a, b: [{port}])
    @s.boundary
    def closed({arguments}):
        return {wall}
    {more}
"""
CONTINUITY = "Eq(T.p(a)[new], T.p(b)[new])"
LINES = {"scheme": 4, "declare": 8, "node": 12, "port": 13, "kind": 14, "wall": 16, "more": 17}


def small_spec(folder, term="0", flow="0", **parts):
    """`term` is added to the node equation, and `flow` to the balance of a face's currents."""
    parts = {
        "declare": "",
        "J": "k * f.area * (T.p(f)[new] - T.n[old])",
        "node": f"Eq(T.n[new] - T.n[old], tau * sum(map(J, faces)) + {term})",
        "port": f"{CONTINUITY}, Eq(J(a) + J(b), {flow})",
        "arguments": "f",
        "wall": "Eq(J(f), 0)",
        "more": "",
    } | parts
    path = folder / "small.py"
    path.write_text(TEXT.format(**parts), encoding="utf-8")
    return load_scheme(path)
