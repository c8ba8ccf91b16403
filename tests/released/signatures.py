"""The public API as plain data. Run as a script, it prints what a release is to be held to."""

import inspect
import json
from importlib import import_module

import dscgen


def parameters(function):
    def default(parameter):
        value = parameter.default
        is_plain = isinstance(value, bool | int | float | str | tuple | None)
        return None if value is parameter.empty else repr(value) if is_plain else "..."

    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[each.name, each.kind.name, default(each)] for each in found]


def public_api():
    api = {}
    for module in map(import_module, ("dscgen", "dscgen.spec", "dscgen.verify")):
        for name in module.__all__:
            value, label = getattr(module, name), f"{module.__name__}.{name}"
            api[label] = parameters(value) if callable(value) else None
            for owner in getattr(value, "__mro__", ()):
                for member in vars(owner) if owner.__module__.startswith("dscgen") else ():
                    if not member.startswith("_"):
                        found = getattr(value, member)
                        is_method = inspect.isfunction(found)
                        api[f"{label}.{member}"] = parameters(found) if is_method else None
    for name in dscgen.shipped_schemes():
        scheme = dscgen.load_scheme(name)
        for dimension in scheme.dimensions:
            declared = scheme.declarations(dimension)
            tables = {
                table: getattr(declared, table)
                for table in ("parameters", "fields", "outputs", "wall_outputs", "boundaries")
            }
            for table, names in (tables | dict(declared.boundaries)).items():
                api |= {f"{name} {dimension}-D {table} {each}": None for each in names}
    return api


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in public_api().items())
    print("{\n" + ",\n".join(lines) + "\n}")
