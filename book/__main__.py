"""Render the site and check it. `make docs` runs this at the top of the project."""

import argparse
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from book.formulas import parse_with_pandoc, typeset
from book.notebooks import notebooks_in, source_faults
from book.pages import page_of, site_faults
from book.pdf import write_pdf
from book.programs import find_katex, find_quarto

ROOT = Path(__file__).resolve().parents[1]
NBS, SITE, BUILD = ROOT / "nbs", ROOT / "_docs", ROOT / "build"


def stop_at(faults: Iterable[tuple[Path, str]]) -> None:
    lines = [f"{path.relative_to(ROOT)}: {fault}" for path, fault in dict.fromkeys(faults)]
    if lines:
        raise SystemExit("\n".join([*lines, f"Faults in the book: {len(lines)}."]))


def formula_faults(pages: list[Path], quarto: list[str]) -> Iterable[tuple[Path, str]]:
    if katex := find_katex(BUILD):
        return typeset(pages, SITE, katex)
    print("npm did not supply KaTeX, so the pages will fetch MathJax to show their formulas.")
    return parse_with_pandoc(pages, quarto)


def build_site(notebooks: list[Path]) -> None:
    quarto = find_quarto(BUILD)
    pdf = write_pdf(NBS, quarto, BUILD / "pdf")
    shutil.rmtree(SITE, ignore_errors=True)
    subprocess.run([*quarto, "render", "--profile", "with-pdf"], cwd=ROOT, check=True)
    shutil.copy(pdf, SITE)

    # The comparison comes first, while the formulas are still the TeX of the notebooks.
    faults = list(site_faults(notebooks, ROOT, SITE))
    sources = {page_of(notebook, ROOT, SITE): notebook for notebook in notebooks}
    pages = [page for page in sources if page.exists()]
    stop_at([*faults, *((sources[page], x) for page, x in formula_faults(pages, quarto))])
    print(f"All {len(pages)} pages are whole. Open {SITE / 'index.html'}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m book", description=__doc__)
    parser.add_argument("--sources", action="store_true", help="check the notebooks, and stop")
    sources_only = parser.parse_args().sources

    notebooks = notebooks_in(NBS)
    stop_at((path, fault) for path in notebooks for fault in source_faults(path))
    try:
        if not sources_only:
            build_site(notebooks)
    except subprocess.CalledProcessError as error:
        raise SystemExit(f"This failed, for the reason above: {' '.join(error.cmd)}") from None


if __name__ == "__main__":
    main()
