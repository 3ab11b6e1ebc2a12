"""Sets the method part, with the notation and the bibliography, as one PDF."""

import json
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

from book.notebooks import LINK, VERBATIM, notebooks_in

FRONT_MATTER = """---
title: P-LOOP, step by step
subtitle: The method part of ploop's manual
execute: {enabled: false}
filters: [pages.lua]
format:
  typst:
    toc: true
    toc-depth: 2
    papersize: a4
    fontsize: 10pt
    margin: {x: 2cm, y: 2.2cm}
    include-in-header: pdf.typ
---"""


def for_print(markdown: str) -> str:
    """Markdown without its links to other pages, and with equation numbers that Typst keeps."""
    unlinked = re.sub(
        rf"{LINK}|{VERBATIM}", lambda x: x[1] if x[2] and "://" not in x[2] else x[0], markdown
    )
    return re.sub(r"\\tag\{(\d+)\}", r"\\qquad (\1)", unlinked)


def joined(chapters: list[Path]) -> dict[str, Any]:
    """One notebook of all the chapters."""
    notebooks = [json.loads(path.read_text(encoding="utf-8")) for path in chapters]
    cells: list[dict[str, Any]] = [{"cell_type": "raw", "metadata": {}, "source": [FRONT_MATTER]}]
    for cell in (cell for notebook in notebooks for cell in notebook["cells"]):
        if cell["cell_type"] == "markdown":
            cell["source"] = for_print("".join(cell["source"])).splitlines(keepends=True)
        cells.append(cell | {"id": f"cell-{len(cells)}"})
    return notebooks[0] | {"cells": cells}


def write_pdf(nbs: Path, quarto: list[str], folder: Path) -> Path:
    """Make the PDF in `folder`, which is emptied first."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    (folder / "_quarto.yml").touch()  # or Quarto would take the folder for a part of the site
    for name in ("pages.lua", "pdf.typ"):
        shutil.copy(Path(__file__).with_name(name), folder)

    reference = nbs / "reference"
    appendices = [*reference.glob("*_notation.ipynb"), *reference.glob("*_bibliography.ipynb")]
    source = folder / "method.ipynb"
    source.write_text(json.dumps(joined([*notebooks_in(nbs / "method"), *appendices])))
    subprocess.run([*quarto, "render", source.name], cwd=folder, check=True)
    return source.with_suffix(".pdf")
