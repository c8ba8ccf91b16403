"""One reader a file format. Each fills a `Contents`, and `dscgen.mesh.read` does the rest."""
