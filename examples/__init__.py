"""Cases and programs to start from. Installed as `dscgen.examples`."""
