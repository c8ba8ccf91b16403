"""The case files that are timed."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

MODE = "sin(pi*x) * sin(pi*y) * sin(pi*z)"
WARP = 0.03

# Not symmetric about the middle, so that no two cells are alike.
_SKEW_BUMP = f"{WARP} * sin(2*pi*x) * sin(2*pi*y) * sin(2*pi*z) * (0.7 + 0.1*x + 0.2*y + 0.3*z)"

_COLD_WALLS = 'boundary = [{ where = true, kind = "temperature", value = 0 }]'
_UNIT_HEAT = "material = [{ conductivity = 1, heat_capacity = 1 }]"
_VARIED_HEAT = """material = [{ conductivity = "1 + 0.2*sin(7*x + 5*y + 3*z)", \
heat_capacity = "1 + 0.2*cos(3*x + 7*y + 5*z)" }]"""
_BLOCK = 'where = "max(abs(x - 0.5), abs(y - 0.5), abs(z - 0.5)) < 0.15"'
_WAVE = (
    'initial = { E = ["sin(pi*y) * sin(pi*z)", "sin(pi*z) * sin(pi*x)", "sin(pi*x) * sin(pi*y)"] }'
)


def box(edge: int, bump: str | None = None, dimension: int = 3) -> str:
    moved = ", map = [" + ", ".join(f'"{axis} + {bump}"' for axis in "xyz") + "]" if bump else ""
    return f"mesh = {{ cells = {[edge] * dimension}, size = {[1] * dimension}{moved} }}"


def rod(edge: int) -> str:
    """As many cubes as the box has, 8 by 8 across."""
    return f"mesh = {{ cells = {[edge**3 // 64, 8, 8]}, size = {[edge**3 / 512, 1, 1]} }}"


def graded_box(edge: int) -> str:
    spans = (f"{{ breaks = [0, 1], cells = [{edge}], grading = [{r}] }}" for r in (2, 0.6, 1.5))
    return "mesh = {{ x = {}, y = {}, z = {} }}".format(*spans)


def _case(
    scheme: str, field: str, *lines: str, dimension: int = 3, fields: str = "[]", place: str = ""
) -> str:
    """All but the table `[time]`. The probe is at a point, unless it has another `place`."""
    place = place or f"at = {[0.4, 0.3, 0.6][:dimension]}"
    probe = f'probe = [{{ name = "probe", field = "{field}", {place} }}]'
    return "\n".join([f'scheme = "{scheme}"', *lines, probe, f"output = {{ fields = {fields} }}\n"])


def _heat(mesh: str, material: str, fields: str = "[]", place: str = "", field: str = "T") -> str:
    start = f'initial = {{ T = "{MODE}" }}'
    return _case("heat", field, mesh, material, start, _COLD_WALLS, fields=fields, place=place)


def heat_uniform(edge: int, folder: Path) -> str:
    return _heat(box(edge), _UNIT_HEAT)


def heat_graded(edge: int, folder: Path) -> str:
    return _heat(graded_box(edge), _UNIT_HEAT)


def heat_two_materials(edge: int, folder: Path) -> str:
    return _heat(box(edge), f"{_UNIT_HEAT[:-1]}, {{ {_BLOCK}, conductivity = 0.3 }}]")


def heat_nonlinear(edge: int, folder: Path) -> str:
    return _heat(box(edge), 'material = [{ conductivity = "1 + T/10", heat_capacity = 1 }]')


def heat_melting(edge: int, folder: Path) -> str:
    melts = "latent_heat = 1, solidus = 0.3, liquidus = 0.4"
    return _heat(box(edge), _UNIT_HEAT.replace(" }", f", {melts} }}"))


def heat_radiating(edge: int, folder: Path, place: str = "", field: str = "T") -> str:
    walls = 'boundary = [{ where = true, kind = "radiation", emissivity = 1, ambient = 290 }]'
    start = "initial = { T = 300 }"
    return _case("heat", field, box(edge), _UNIT_HEAT, start, walls, place=place)


def heat_radiated_mean(edge: int, folder: Path) -> str:
    return heat_radiating(edge, folder, place="where = true", field="heat_flux")


def heat_mean(edge: int, folder: Path) -> str:
    return _heat(box(edge), _UNIT_HEAT, place="where = true")


def heat_maximum(edge: int, folder: Path) -> str:
    return _heat(box(edge), _UNIT_HEAT, place='where = true, reduce = "max"')


def heat_wall_mean(edge: int, folder: Path) -> str:
    walls = [axis + end for axis in "xyz" for end in ("min", "max")]
    return _heat(box(edge), _UNIT_HEAT, place=f"region = {walls}", field="heat_flux")


def heat_flux_mean(edge: int, folder: Path) -> str:
    return _heat(box(edge), _UNIT_HEAT, place="where = true", field="q")


def heat_flux_maximum(edge: int, folder: Path) -> str:
    return _heat(box(edge), _UNIT_HEAT, place='where = true, reduce = "max"', field="q")


def heat_graded_flux_mean(edge: int, folder: Path) -> str:
    return _heat(graded_box(edge), _UNIT_HEAT, place="where = true", field="q")


def heat_warped_mean(edge: int, folder: Path) -> str:
    return _heat(box(edge, _SKEW_BUMP), _VARIED_HEAT, place="where = true")


def heat_warped_flux_mean(edge: int, folder: Path) -> str:
    return _heat(box(edge, _SKEW_BUMP), _VARIED_HEAT, place="where = true", field="q")


def heat_rod(edge: int, folder: Path) -> str:
    return _heat(rod(edge), _UNIT_HEAT)


def heat_warped(edge: int, folder: Path) -> str:
    return _heat(box(edge, _SKEW_BUMP), _VARIED_HEAT)


def heat_unstructured(edge: int, folder: Path) -> str:
    path = folder / f"unstructured-{edge}.vtu"
    if not path.exists():
        # In a process of its own: a child's peak memory starts from that of its parent.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(_write_unstructured, edge**3, path).result()
    return _heat(f'mesh = {{ file = "{path.name}" }}', _VARIED_HEAT)


def _waves(*lines: str, scheme: str = "maxwell", field: str = "E", place: str = "") -> str:
    return _case(scheme, field, 'precision = "float32"', *lines, _WAVE, place=place)


def maxwell_vacuum(edge: int, folder: Path) -> str:
    return _waves(box(edge))


def maxwell_warped(edge: int, folder: Path) -> str:
    return _waves(box(edge, _SKEW_BUMP))


def mimetic_warped(edge: int, folder: Path) -> str:
    return _waves(box(edge, _SKEW_BUMP), scheme="maxwell_mimetic")


def maxwell_open(edge: int, folder: Path) -> str:
    block = f"material = [{{ {_BLOCK}, eps_r = 4, sigma = 0.01 }}]"
    return _waves(box(edge), block, 'boundary = [{ where = true, kind = "pml" }]')


def maxwell_block(edge: int, folder: Path) -> str:
    return _waves(box(edge), f"material = [{{ {_BLOCK}, eps_r = 4 }}]")


def maxwell_graded(edge: int, folder: Path) -> str:
    return _waves(graded_box(edge))


def maxwell_wall_mean(edge: int, folder: Path) -> str:
    return _waves(box(edge), field="surface_current", place='region = "xmin"')


def maxwell_mean(edge: int, folder: Path) -> str:
    return _waves(box(edge), place="where = true")


def maxwell_warped_mean(edge: int, folder: Path) -> str:
    return _waves(box(edge, _SKEW_BUMP), place="where = true")


def mimetic_graded(edge: int, folder: Path) -> str:
    return _waves(graded_box(edge), scheme="maxwell_mimetic")


def maxwell_rod(edge: int, folder: Path) -> str:
    return _waves(rod(edge))


def maxwell_layer(edge: int, folder: Path) -> str:
    return _waves(box(edge), 'boundary = [{ region = "xmin", kind = "pml" }]')


def decaying_mode(edge: int) -> str:
    """The problem of peers/heat_openfoam.py."""
    bump = f"{WARP} * sin(2*pi*x) * sin(2*pi*y) * sin(2*pi*z)"
    return _heat(box(edge, bump), _UNIT_HEAT, fields='["T"]')


def small_cases(edge: int) -> dict[str, str]:
    """For each shipped scheme: a box, with 1 for every value that has no default."""
    from dscgen import load_scheme, shipped_schemes

    cases = {}
    for name in shipped_schemes():
        scheme = load_scheme(name)
        dimension = max(scheme.dimensions)
        declared = scheme.declarations(dimension)
        needed = ", ".join(f"{n} = 1" for n, q in declared.parameters.items() if q.default is None)
        field = next(iter(declared.fields.values()))
        start = ["x*y"] * dimension if field.shape == "vector" else "x*y"
        lines = [box(edge, dimension=dimension), f"initial = {{ {field.name} = {start!r} }}"]
        lines += [f"material = [{{ {needed} }}]"] * bool(needed)
        cases[name] = _case(name, field.name, *lines, dimension=dimension)
    return cases


def _write_unstructured(cells: int, path: Path) -> None:
    import meshio
    from meshes import unstructured_mesh

    points, hexahedra = unstructured_mesh(cells).points_and_cells()
    meshio.Mesh(points, [("hexahedron", hexahedra)]).write(path, compression=None)
