"""The notebooks as a book: what would spoil a page, and the settings."""

import configparser
import re
import tomllib
from pathlib import Path

import pytest
import yaml

from book.notebooks import link_faults, notebooks_in, source_faults
from book.programs import QUARTO_VERSION

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("path", notebooks_in(ROOT / "nbs"), ids=lambda path: path.stem)
def test_a_notebook_is_fit_to_render(path):
    assert list(source_faults(path)) == []


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_resolve(name):
    assert list(link_faults(ROOT / name)) == []


def test_each_folder_of_the_internals_opens_on_an_index():
    folders = {path.parent for path in notebooks_in(ROOT / "nbs" / "internals")}
    assert [folder.name for folder in folders if not (folder / "index.ipynb").exists()] == []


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


def test_the_workflow_runs_what_the_ci_script_does_with_the_pinned_quarto():
    jobs = yaml.safe_load((ROOT / ".github" / "workflows" / "ci.yml").read_text())["jobs"]
    steps = [step for job in jobs.values() for step in job["steps"]]
    script = re.findall("^make .*", (ROOT / ".ci" / "run").read_text(), flags=re.MULTILINE)
    assert [step["run"] for step in steps if "run" in step] == script == ["make test", "make docs"]

    (setup,) = (step for step in steps if "quarto" in step.get("uses", ""))
    assert setup["with"]["version"] == QUARTO_VERSION
