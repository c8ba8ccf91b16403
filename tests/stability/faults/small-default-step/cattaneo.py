from dscgen.spec import new, old, scheme


@scheme(extends="heat")
def cattaneo(s):
    """c (t_q T'' + T') = div(K grad T)."""
    T, c = s["T"].n, s["heat_capacity"]
    lag = s.parameter("relaxation_time", at_least=0)
    s.deflect("energy", c * s.cell.volume * lag * (T[new] - 2 * T[old] + T[old - 1]) / s.tau**2)
