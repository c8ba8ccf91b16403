"""Run the examples and write the gallery: `python docs/tools/gallery.py [NAME ...]`.

An example's opening comment is its text. Only the examples named are run, or else all.
"""

import sys
import tempfile
from itertools import takewhile
from pathlib import Path

from PIL import Image

import dscgen

ROOT = Path(__file__).parents[2]
FIGURES = ROOT / "docs/figures/gallery"
EXAMPLES = sorted((ROOT / "examples").glob("*.toml"))
PICTURES = ("network.png", "far_field.png", "fields.png", "probes.png")  # the most telling first
HEIGHT = 460

HEAD = """\
# Gallery

Each of these is a case file in `examples/`, and a test runs it. `dscgen list` says where they are
installed. To try one:

    dscgen run examples/heat-sink.toml -o out
"""


def draw(example: Path) -> None:
    """Put the run's two most telling pictures side by side."""
    with tempfile.TemporaryDirectory() as folder:
        dscgen.run_case(example, folder)
        found = [Image.open(path) for name in PICTURES if (path := Path(folder, name)).exists()]
        scaled = [each.resize((each.width * HEIGHT // each.height, HEIGHT)) for each in found[:2]]
    figure, left = Image.new("RGB", (sum(each.width for each in scaled), HEIGHT), "white"), 0
    for each in scaled:
        figure.paste(each, (left, 0))
        left += each.width
    figure.quantize(256).save(FIGURES / f"{example.stem}.png", optimize=True)


def page() -> str:
    sections = [HEAD]
    for example in EXAMPLES:
        lines = takewhile(lambda line: line.startswith("#"), example.read_text().splitlines())
        comment = "\n".join(f"    {line[2:]}".rstrip() for line in lines)
        sections.append(
            f"## {example.stem}\n\n{comment}\n\n"
            f"![The results of {example.stem}](figures/gallery/{example.stem}.png)\n\n"
            f"[examples/{example.name}](../examples/{example.name})\n"
        )
    return "\n".join(sections)


if __name__ == "__main__":
    FIGURES.mkdir(exist_ok=True)
    for example in EXAMPLES:
        if example.stem in sys.argv[1:] or not sys.argv[1:]:
            draw(example)
    (ROOT / "docs/gallery.md").write_text(page())
