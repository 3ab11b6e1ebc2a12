"""Reads the notebooks, and finds the faults that show without rendering them."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HIDDEN = {"default_exp", "export", "hide"}  # as in pages.lua
# Code and formulas, inside which nothing is Markdown.
VERBATIM = r"(?s:(?P<ticks>`+).+?(?P=ticks)|\$\$.+?\$\$)|(?<!\\)\$[^\s$](?:[^$\n]*[^\s$])?\$"
LINK = r"\[([^\[\]]*)\]\(([^)\s]+)\)"
FOR_TESTS_ONLY = r"sys\.path\.\w+|\bpytest\b"


@dataclass(frozen=True)
class Cell:
    kind: str
    source: str
    outputs: list[dict[str, Any]]

    @property
    def directives(self) -> dict[str, str]:
        found = re.findall(r"^#\| *([\w-]+):? *(.*)", self.source, flags=re.MULTILINE)
        return dict(found) if self.kind == "code" else {}

    @property
    def is_shown(self) -> bool:
        return not HIDDEN & self.directives.keys()

    @property
    def shown_code(self) -> str:
        if self.kind != "code" or not self.is_shown or self.directives.get("echo") == "false":
            return ""
        return re.sub(r"^#\|.*|# NBVAL_[A-Z_]+", "", self.source, flags=re.MULTILINE)

    @property
    def markdown(self) -> str:
        """The cell's own text, or the Markdown that it displays."""
        return self.source if self.kind == "markdown" else "\n\n".join(self.shown("text/markdown"))

    def shown(self, media_type: str) -> list[str]:
        """The outputs of one type that a reader should see."""
        data = [output.get("data", {}) for output in self.outputs if self.is_shown]
        return ["".join(each[media_type]) for each in data if media_type in each]


def notebooks_in(folder: Path) -> list[Path]:
    """The notebooks that Quarto renders: it passes over names that start with . or _."""
    found = (path.relative_to(folder) for path in folder.rglob("*.ipynb"))
    return sorted(folder / path for path in found if not any(p[0] in "._" for p in path.parts))


def cells_of(path: Path) -> list[Cell]:
    """A notebook's cells. A Markdown file is one cell."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return [Cell("markdown", text, [])]
    cells = json.loads(text)["cells"]
    return [Cell(c["cell_type"], "".join(c["source"]), c.get("outputs", [])) for c in cells]


def markdown_of(path: Path) -> str:
    return "\n\n".join(cell.markdown for cell in cells_of(path))


def opening(text: str) -> str:
    """Enough of a passage to find it by."""
    words = " ".join(text.split())
    return f'"{words[:70]}..."' if len(words) > 70 else f'"{words}"'


def anchors_of(path: Path) -> set[str]:
    text = markdown_of(path)
    headings = [heading.lower() for heading in re.findall(r"^#+ (.+)", text, flags=re.MULTILINE)]
    slugs = {re.sub(r"[^\w\-. ]", "", heading).replace(" ", "-") for heading in headings}
    return slugs | set(re.findall(r'<a id="(.+?)">', text))


def link_faults(path: Path) -> Iterator[str]:
    """Links to nothing, and references to equations that have no such number."""
    text = re.sub(VERBATIM, "", markdown_of(path))
    passages = [(re.sub(LINK, "", text), path)]
    for words, link in re.findall(LINK, text):
        file, _, anchor = link.partition("#")
        target = path.parent / file if file else path
        if "://" in link:
            continue
        if not target.exists():
            yield f"the link to {link} finds no file"
        elif target.suffix in (".ipynb", ".md"):
            passages.append((words, target))
            if anchor and anchor not in anchors_of(target):
                yield f"the link to {link} finds no such heading or anchor"
    for words, target in passages:
        for number in re.findall(r"[Ee]quations? \((\d+)\)", words):
            if rf"\tag{{{number}}}" not in markdown_of(target):
                yield rf"equation ({number}) is referred to, but {target.name} has no such \tag"


def figure_faults(cells: list[Cell]) -> Iterator[str]:
    for i, cell in enumerate(cells):
        if cell.shown("image/png"):
            code = opening(re.sub(r"#\|.*", "", cell.source))
            after = next((c.source for c in cells[i + 1 :] if c.kind == "markdown"), "")
            if not re.fullmatch(r'"[^"\\]+"', cell.directives.get("fig-alt", "")):
                yield f'the figure of {code} needs #| fig-alt: "...", with no " or \\ inside'
            if not re.match(r"\*[^*\s]", after):
                yield f"the figure of {code} needs a caption in italics, in the next Markdown cell"


def source_faults(path: Path) -> Iterator[str]:
    """Whatever would spoil a notebook's page."""
    cells = cells_of(path)
    if not re.fullmatch(r"# .+\n\n> .+\n?", cells[0].source):
        yield "the first cell must hold only '# Title' and '> subtitle': give the rest a cell"
    for cell in cells:
        for name in [name for name, value in cell.directives.items() if not value]:
            yield f"Quarto garbles '#| {name}': write '#| {name}: true'"
        plumbing = re.search(FOR_TESTS_ONLY, cell.shown_code)
        if plumbing and "internals" not in path.parts:
            yield f"readers would see {plumbing[0]}: use nbs/_setup.py, as CONTRIBUTING.md shows"
    yield from figure_faults(cells)
    yield from link_faults(path)
