from dscgen.spec import old, scheme


@scheme(extends="heat")
def cooled(s):
    """Heat conduction with a loss in proportion to the temperature."""
    s.deflect("energy", s.parameter("cooling") * s.cell.volume * s["T"].n[old])
