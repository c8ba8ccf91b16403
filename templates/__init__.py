"""The shape of the generated C. Installed as `dscgen.templates`."""
