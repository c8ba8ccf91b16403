"""Hooks for MkDocs: the README is the first page and gives the order of the rest."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
PUBLIC = ("dscgen", "dscgen.spec", "dscgen.verify")


def on_config(config: Any) -> None:
    contents = (ROOT / "README.md").read_text().split("## Documentation")[1]
    config.nav = ["index.md", *dict.fromkeys(re.findall(r"\(docs/(\w+\.md)\)", contents))]


def on_files(files: Files, config: Any) -> None:
    text = re.sub(r"\]\((?!docs/|http)", "](../", (ROOT / "README.md").read_text())
    files.append(File.generated(config, "index.md", content=text.replace("](docs/", "](")))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Fill in the API reference, and unlink the repository's files, which the site lacks."""

    def unlinked(link: re.Match[str]) -> str:
        if not (ROOT / link[2]).exists():
            raise FileNotFoundError(f"the manual links to {link[2]}, which does not exist")
        return link[1]

    markdown = re.sub(r"\[([^]]*)\]\(\.\./([^)#]*)[^)]*\)", unlinked, markdown)
    return markdown.replace("<!-- reference -->", _reference())


def _reference() -> str:
    lines, seen = [], set()
    for module in map(import_module, PUBLIC):
        lines.append(f"## {module.__name__}")
        for name in module.__all__:
            home = getattr(getattr(module, name), "__module__", "")
            if home.startswith("dscgen") and (home, name) not in seen:
                seen.add((home, name))
                lines.append(f"::: {home}.{name}")
    return "\n\n".join(lines)
