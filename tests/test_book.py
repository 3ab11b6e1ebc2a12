"""The notebooks as a book: its order, its links, and its settings."""

import configparser
import json
import re
import shutil
import tomllib
from pathlib import Path

import pytest
import yaml
from nbdev.serve import proc_nbs

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted(
    p for p in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts
)
PAGES = [*NOTEBOOKS, ROOT / "README.md", ROOT / "CONTRIBUTING.md"]


def prose(page):
    if page.suffix == ".md":
        return page.read_text()
    cells = json.loads(page.read_text())["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), flags=re.MULTILINE)
    slugs = {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}
    return slugs | set(re.findall(r'<a id="(.+?)">', prose(page)))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_internal_links_resolve(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"\$[^$]+\$", "", prose(page))):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not anchor or anchor.lower() in anchors(target), link


def test_settings_agree_with_pyproject():
    parser = configparser.ConfigParser()
    parser.read(ROOT / "settings.ini")
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project, nbdev = pyproject["project"], pyproject["tool"]["nbdev"]
    assert dict(parser["DEFAULT"]) == {
        "lib_name": project["name"],
        "min_python": project["requires-python"].removeprefix(">="),
        "license": project["license"],
        **{key: nbdev[key] for key in ("lib_path", "nbs_path", "doc_path")},
    }
    quarto = yaml.safe_load((ROOT / "_quarto.yml").read_text())
    assert quarto["project"]["output-dir"] == nbdev["doc_path"]


def test_the_site_has_no_signature_boxes_and_hides_the_api_pages_code(tmp_path, monkeypatch):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    monkeypatch.chdir(tmp_path)
    site = proc_nbs(n_workers=0)
    pages = {path: json.loads(path.read_text())["cells"] for path in site.rglob("*.ipynb")}
    assert site.is_relative_to(tmp_path) and len(pages) == len(NOTEBOOKS)
    sources = ["".join(cell["source"]) for cells in pages.values() for cell in cells]
    assert not any("show_doc(" in source for source in sources)

    # nbdev drops a notebook's number from its page's name.
    front = {path: "".join(cells[0]["source"]) for path, cells in pages.items()}
    saved = {path.with_name(re.search("output-file: (.+)", front[path])[1]) for path in pages}
    assert len(saved) == len(pages)

    (code,) = (c for c in pages[site / "reference" / "01_api.ipynb"] if c["cell_type"] == "code")
    assert "".join(code["source"]).startswith("#| echo: false\n#| output: asis\n")


def test_the_workflow_runs_the_readmes_test_command_and_renders_the_site():
    jobs = yaml.safe_load((ROOT / ".github" / "workflows" / "ci.yml").read_text())["jobs"]
    runs = {name: [s["run"] for s in job["steps"] if "run" in s] for name, job in jobs.items()}
    assert runs == {"test": ["make test"], "site": ["make docs"]}
    assert re.search("^make test", (ROOT / "README.md").read_text(), flags=re.MULTILINE)
    assert re.search("^docs:", (ROOT / "Makefile").read_text(), flags=re.MULTILINE)
