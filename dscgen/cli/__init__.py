"""The command line, a thin layer over the library.

A command is a module of this package named in `main.COMMANDS`. Its docstring is its help, and it
has `add_arguments(parser)` and `execute(arguments) -> Report`. It imports the library inside
`execute`, so that `--help` stays quick.
"""
