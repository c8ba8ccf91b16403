"""The differential equations that a scheme approximates, for people to read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import sympy
from sympy import Eq, Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from dscgen.spec.loading import load_scheme
from dscgen.spec.schemes import Scheme
from dscgen.verify.consistency.coefficients import Undecided
from dscgen.verify.consistency.elimination import NoLimit
from dscgen.verify.consistency.jets import written
from dscgen.verify.consistency.limit import limit_of
from dscgen.verify.consistency.orders import error_terms
from dscgen.verify.consistency.subject import Subject
from dscgen.verify.consistency.verdict import Consistency, Examination


@dataclass(frozen=True, repr=False)
class PDE(Sequence[Eq]):
    """A scheme's limit on equal cubes of one material. It prints, and renders in a notebook.

    It is a sequence of its `equations`.

    Attributes:
        scheme: The scheme's name.
        equations: In functions of `x`, `y`, `z` and `t` such as `T` and `E_x`, and in symbols
            named after the parameters. If there is no sound limit they hold `h` and `tau`. There
            are none if they could not be derived.
        error: The leading powers of `h` and `tau` in the error, if the scheme is consistent.
        consistency: Whether other cells have the same limit, and whether it is the stated one.
        notes: What else a reader should know.
    """

    scheme: str
    equations: tuple[Eq, ...]
    error: Expr | None
    consistency: Consistency
    notes: tuple[str, ...] = ()

    @property
    def consistent(self) -> bool | None:
        """True or false, or None if that could not be decided."""
        return self.consistency.consistent

    @property
    def order_h(self) -> float | None:
        """The lowest power of `h` that stands alone in the error."""
        return self._order_in(Symbol("h"))

    @property
    def order_tau(self) -> float | None:
        """The lowest power of `tau` that stands alone in the error."""
        return self._order_in(Symbol("tau"))

    def latex(self) -> str:
        """Return the equations and the order of their error as LaTeX."""
        names = {Symbol("tau"): r"\tau"}
        for symbol in sympy.Tuple(*self.equations).free_symbols - names.keys():
            if len(symbol.name) > 1:
                names[symbol] = r"\mathrm{" + symbol.name.replace("_", r"\_") + "}"
        printer = _Latex({"symbol_names": names, "mul_symbol": r"\,"})
        lines = [" &= ".join(map(printer.doprint, x.args)) for x in self.equations]
        if self.error is not None:
            lines.append(rf"\text{{error}} &= O\left({printer.doprint(self.error)}\right)")
        if not self.consistent:
            lines.append(rf"&\text{{{'undecided' if self.consistent is None else 'INCONSISTENT'}}}")
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def __getitem__(self, index: Any) -> Any:
        return self.equations[index]

    def __len__(self) -> int:
        return len(self.equations)

    def __iter__(self) -> Iterator[Eq]:
        return iter(self.equations)

    def __repr__(self) -> str:
        cells = "squares" if self.consistency.dimension == 2 else "cubes"
        lines = [f"{self.scheme}, as h and tau go to 0 on equal {cells} of one material:", ""]
        lines += [*(f"    {written(equation)}" for equation in self.equations), ""]
        lines = lines if self.equations else [f"{self.scheme}:"]
        if self.error is not None:
            orders = {"h": self.order_h, "tau": self.order_tau}
            words = " and ".join(f"{x:g} in {name}" for name, x in orders.items() if x)
            lines.append(f"error: O({self.error})" + (f", of order {words}" if words else ""))
        return "\n".join([*lines, *self.notes, str(self.consistency)])

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def _order_in(self, symbol: Symbol) -> float | None:
        terms = sympy.Add.make_args(self.error) if self.error is not None else ()
        powers = [x.as_base_exp()[1] for x in terms if x.free_symbols == {symbol}]
        return (int if min(powers).is_Integer else float)(min(powers)) if powers else None


class _Latex(LatexPrinter):
    def _print_AppliedUndef(self, function: Any, exp: str | None = None) -> str:
        name = str(self._deal_with_super_sub(function.name))
        return name if exp is None else f"{{{name}}}^{{{exp}}}"

    def _print_Function(self, function: Any, exp: str | None = None) -> str:
        if isinstance(function, AppliedUndef):
            return self._print_AppliedUndef(function, exp)
        return str(super()._print_Function(function, exp))

    def _print_Float(self, value: Any) -> str:
        return str(super()._print_Float(sympy.Float(value, 7)))


def derive_pde(
    scheme: Scheme | str | PathLike[str], dimension: int | None = None, *, isotropic: bool = True
) -> PDE:
    """Derive the differential equations that a scheme approximates as `h` and `tau` go to 0.

    Args:
        scheme: A scheme, a shipped one's name, or a spec file.
        dimension: That of the cells. By default, the highest that the scheme is written for.
        isotropic: Whether to write each tensor parameter as a scalar.

    Returns:
        The equations, their orders in `h` and `tau`, and whether the scheme is consistent.

    Raises:
        InputError: If there is no such scheme, or it is not written for the dimension.
        SpecError: If the spec has a fault.

    Examples:
        >>> pde = derive_pde("reaction_diffusion", 2)
        >>> pde.equations[0].lhs
        Derivative(u(x, y, t), t)
        >>> pde.consistent, pde.error
        (True, h**2 + tau)
    """
    scheme = load_scheme(scheme)
    subject = Subject(scheme, dimension or max(scheme.dimensions))
    examination, notes = Examination(subject), list[str]()
    equations, error = tuple[Eq, ...](), None
    with np.errstate(all="ignore"):
        try:
            limit = examination.limit if isotropic else limit_of(subject, is_isotropic=False)
            equations = tuple(map(limit.jets.equation, limit.residuals))
            names = {name for name, _ in limit.jets.held_by(limit.residuals).values()}
            if hidden := sorted(names & limit.jets.auxiliary.keys()):
                notes.append(f"{', '.join(hidden)}: unknowns that no case sees, in their own units")
            if idle := sorted(
                subject.lattice.parameter_names - limit.jets.parameters(limit.residuals)
            ):
                notes.append(f"not in the limit: {', '.join(idle)}")
        except Undecided as reason:
            notes.append(f"The equations could not be derived: {reason}.")
        if examination.result.consistent and examination.trial:
            try:
                powers = error_terms(*examination.trial, examination.result.order)
                h, tau = sympy.symbols("h tau")
                error = sympy.Add(
                    *(h ** sympy.Rational(a) * tau ** sympy.Rational(b) for a, b in powers)
                )
            except (Undecided, NoLimit):
                notes.append("The orders in h and in tau could not be told apart.")
    return PDE(scheme.name, equations, error, examination.result, tuple(notes))
