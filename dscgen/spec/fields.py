"""Total fields at nodes and ports, with their past."""

from collections.abc import Callable
from numbers import Integral

from sympy import ImmutableMatrix as Matrix

from dscgen.ir.variables import Role, Var, history_label
from dscgen.spec.declarations import Quantity
from dscgen.spec.geometry import Face
from dscgen.spec.operators import Value
from dscgen.spec.shapes import shaped
from dscgen.spec.symbols import Symbols
from dscgen.support.errors import SpecError


class History:
    """A value at each step. Index it with `new`, `old`, `old - 1` and so on."""

    __iter__ = None

    def __init__(self, label: str, at_delay: Callable[[int], Value]) -> None:
        self._label, self._at_delay = label, at_delay

    def __getitem__(self, step: int) -> Value:
        if not isinstance(step, Integral):
            raise SpecError(f"{self._label} is indexed with new, old or old - 1, not {step!r}.")
        return self._at_delay(-int(step))

    def _needs_a_step(self, *_: object) -> Value:
        raise SpecError(f"{self._label} needs a step: write {self._label}[new] or [old].")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _needs_a_step
    __truediv__ = __rtruediv__ = __pow__ = __neg__ = _sympy_ = _needs_a_step


def history_symbol(symbols: Symbols, var: Var, delay: int) -> Value:
    """Return the symbol of a total, this many steps before the new one."""
    var = var._replace(delay=delay)
    return symbols.variable(history_label(var), var)


class _Ported:
    def __init__(
        self, quantity: Quantity, dimension: int, symbols: Symbols, tangential: bool = False
    ) -> None:
        self._quantity, self._name, self._tangential = quantity, quantity.name, tangential
        self._dimension, self._symbols = dimension, symbols

    def _needs_a_place(self, *_: object) -> Value:
        node = "n" if isinstance(self, Field) else "n(face)"
        raise SpecError(
            f"{self._name} needs a place and a step: write {self._name}.{node}[new] for the node, "
            f"or {self._name}.p(face)[new] for a port."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __getitem__ = _needs_a_place
    __truediv__ = __rtruediv__ = __pow__ = __neg__ = _sympy_ = _needs_a_place

    def p(self, face: Face) -> History:
        """Return the total at a face's port.

        Args:
            face: One of `cell.faces`, or a face that a port or boundary function is given.
        """
        return self._at_face(Role.PORT, face)

    def _value(self, role: Role, at: tuple[int, ...], delay: int) -> Value:
        names = self._quantity.components(self._dimension)
        parts = [history_symbol(self._symbols, Var(role, name, at), delay) for name in names]
        return shaped(self._quantity, parts, self._dimension)

    def _at_face(self, role: Role, face: Face) -> History:
        if not isinstance(face, Face):
            raise SpecError(f"{self._name} takes a face, such as cell.faces[0], not {face!r}.")

        def value(delay: int) -> Value:
            if not self._tangential:
                return face.of(self._value(role, (face.index,), delay))
            along = {m: self._value(role, (face.index, m), delay) for m in face.tangents}
            return face.of(Matrix([along.get(m, 0) for m in range(self._dimension)]))

        return History(f"{self._name}.{'p' if role == Role.PORT else 'n'}(face)", value)


class Field(_Ported):
    """A field with one channel per face and component, all with the same total at the node."""

    @property
    def n(self) -> History:
        """The total at the node."""
        return History(f"{self._name}.n", lambda delay: self._value(Role.NODE, (), delay))


class Channels(_Ported):
    """Channels with node totals of their own. Tangential ones give vectors in local axes."""

    def n(self, face: Face) -> History:
        """Return the total at the node's end of a face's channel.

        Args:
            face: As for `p`.
        """
        return self._at_face(Role.NODE, face)
