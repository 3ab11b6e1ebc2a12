"""Parses every formula on the site, and typesets it there if KaTeX is at hand.

Quarto leaves the formulas to MathJax, which a reader's browser must fetch. Typeset here, they
need no network and no script.
"""

import html
import json
import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from book.notebooks import opening

FORMULA = re.compile(r'<span class="math (inline|display)">\\[(\[](.*?)\\[)\]]</span>', re.DOTALL)
# MathJax, and the module loader that Quarto adds for widgets, of which the book has none.
REMOTE_SCRIPT = re.compile(
    r"""<script[^>]*(?: src="https://[^>]*>|>define\('jquery'.*?)</script>"""
)

Formula = tuple[str, bool]  # the TeX, and whether it is displayed


def _formula(found: re.Match[str]) -> Formula:
    return html.unescape(found[2]), found[1] == "display"


def formulas_on(pages: list[Path]) -> dict[Formula, Path]:
    """Every formula, with a page that has it."""
    texts = {page: page.read_text(encoding="utf-8") for page in pages}
    return {_formula(x): page for page, text in texts.items() for x in FORMULA.finditer(text)}


def _output(command: list[str], given: str) -> str:
    done = subprocess.run(
        command, input=given, stdout=subprocess.PIPE, encoding="utf-8", check=True
    )
    return done.stdout


def typeset(pages: list[Path], site: Path, katex: Path) -> Iterator[tuple[Path, str]]:
    """Rewrite the pages with their formulas typeset, and give each formula that KaTeX refuses."""
    formulas = formulas_on(pages)
    command = ["node", str(Path(__file__).with_name("typeset.js")), str(katex)]
    answers = json.loads(_output(command, json.dumps(list(formulas))))
    results = dict(zip(formulas, answers, strict=True))
    for formula, result in results.items():
        if "error" in result:
            yield formulas[formula], f"the formula {opening(formula[0])}: {result['error']}"

    def typeset_one(found: re.Match[str]) -> str:
        return f'<span class="math {found[1]}">{results[_formula(found)].get("html", "")}</span>'

    styles = site / "site_libs" / "katex"
    shutil.copytree(katex / "dist" / "fonts", styles / "fonts", dirs_exist_ok=True)
    shutil.copy(katex / "LICENSE", styles)
    sheet = shutil.copy(katex / "dist" / "katex.min.css", styles)
    for page in pages:
        text = REMOTE_SCRIPT.sub("", FORMULA.sub(typeset_one, page.read_text(encoding="utf-8")))
        link = (
            f'<link rel="stylesheet" href="{Path(os.path.relpath(sheet, page.parent)).as_posix()}">'
        )
        page.write_text(text.replace("</head>", f"{link}\n</head>", 1), encoding="utf-8")


def parse_with_pandoc(pages: list[Path], quarto: list[str]) -> Iterator[tuple[Path, str]]:
    """Give each formula that Quarto's own Pandoc cannot parse."""
    formulas = formulas_on(pages)
    source = "".join(f"$${' '.join(tex.split())}$$\n\n" for tex, _ in formulas)
    paragraphs = _output([*quarto, "pandoc", "--mathml", "--quiet"], source).split("<p>")[1:]
    for (formula, page), paragraph in zip(formulas.items(), paragraphs, strict=True):
        if not paragraph.startswith("<math"):
            yield page, f"the formula {opening(formula[0])} does not parse"
