"""The checks of the book find each kind of fault, and pass a sound page. No Quarto is needed."""

import json
import os

import pytest

from book.formulas import REMOTE_SCRIPT, formulas_on
from book.notebooks import source_faults
from book.pages import site_faults
from book.pdf import for_print
from book.programs import QUARTO_VERSION, find_katex, find_quarto

TITLE = "# A title\n\n> A subtitle."
PROSE = "1. See `f[i](x)` &amp; [the end](#the-end), for $a_1 < \\tau$.\n\n## The end"
PAGE = """<nav><a href="a.html">A title</a> Only in the sidebar.</nav><main>
<h1>A title</h1><p>A subtitle.</p>
<ol><li>See <code>f[i](x)</code> &amp; <a href="#the-end">the end</a>, for
<span class="math inline">\\(a_1 &lt; \\tau\\)</span>.</li></ol><h2 id="the-end">The end</h2>
<div class="cell"><pre><code>draw()</code></pre><img src="a.png" alt="A line."></div>
<p><em>A caption.</em></p></main>"""


def text(source):
    return {"cell_type": "markdown", "source": [source]}


def code(source, figure=False):
    outputs = [{"data": {"image/png": "AAAA"}}] if figure else []
    return {"cell_type": "code", "source": [source], "outputs": outputs}


SOUND = [
    text(TITLE),
    code("#| hide: true\nimport pytest", figure=True),
    text(PROSE),
    code('#| fig-alt: "A line."\n# NBVAL_IGNORE_OUTPUT\ndraw()', figure=True),
    text("*A caption.*"),
]


def notebook(folder, cells):
    path = folder / "a.ipynb"
    path.write_text(json.dumps({"cells": cells}))
    return path


def faults_of_page(folder, page, cells=SOUND):
    site = folder / "site"
    site.mkdir()
    (site / "a.png").touch()
    (site / "a.html").write_text(page)
    return [fault for _, fault in site_faults([notebook(folder, cells)], folder, site)]


def test_a_sound_notebook_and_its_page_pass(tmp_path):
    assert list(source_faults(notebook(tmp_path, SOUND))) == []
    assert faults_of_page(tmp_path, PAGE) == []


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([text(f"{TITLE}\n\nAn opening.")], "the first cell"),
        ([text(TITLE), code("#| export\nx = 1")], "'#| export: true'"),
        ([text(TITLE), code("sys.path.insert(0, '..')")], "readers would see sys.path"),
        ([text(TITLE), code("draw()", figure=True), text("*A caption.*")], "fig-alt"),
        ([*SOUND[:-1], text("**Not a caption.**")], "needs a caption"),
        ([text(TITLE), text("[b](b.ipynb)")], "b.ipynb finds no file"),
        ([text(TITLE), text("[a](a.ipynb#nowhere)")], "no such heading"),
        ([text(TITLE), text("$$x \\tag{1}$$ By equation (1) and equation (2).")], "equation (2)"),
        ([text(TITLE), text("By [equation (3)](a.ipynb).")], "equation (3)"),
    ],
)
def test_a_fault_of_a_notebook_is_named(tmp_path, cells, message):
    (fault,) = source_faults(notebook(tmp_path, cells))
    assert message in fault


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<p>A subtitle.</p>", "", 'lacks "> A subtitle."'),
        ("a_1 &lt;", "&lt;", 'lacks "See'),
        ("draw()", "", 'lacks "draw()"'),
        ("draw()", "\n#| exports: true\ndraw()", 'shows "#| exports: true"'),
        ('<img src="a.png" alt="A line.">', "", "0 of the notebook's 1 figures"),
        (' alt="A line."', "", "no alt text"),
        ('src="a.png"', 'src="b.png"', "b.png finds no file"),
        ('href="a.html"', 'href="../a.ipynb"', "finds no file on the site"),
        (' id="the-end"', "", "#the-end finds no such anchor"),
        ("</main>", "<p>$x_1 $</p></main>", "as it was typed"),
        ("</main>", "<p>| a | |—| | 1 |</p></main>", "as it was typed"),
    ],
)
def test_a_fault_of_a_page_is_named(tmp_path, old, new, message):
    (fault,) = faults_of_page(tmp_path, PAGE.replace(old, new))
    assert message in fault


def test_text_outside_the_main_column_does_not_count(tmp_path):
    faults = faults_of_page(tmp_path, PAGE, [*SOUND, text("Only in the sidebar.")])
    assert faults == ['the page lacks "Only in the sidebar."']


def test_a_missing_page_is_a_fault(tmp_path):
    path = notebook(tmp_path, SOUND)
    assert list(site_faults([path], tmp_path, tmp_path / "site")) == [(path, "it has no page")]


def test_formulas_are_read_back_as_tex(tmp_path):
    page = tmp_path / "a.html"
    page.write_text(PAGE + '<span class="math display">\\[x \\\\[2pt]\ny\\]</span>')
    assert list(formulas_on([page])) == [("a_1 < \\tau", False), ("x \\\\[2pt]\ny", True)]


def test_only_remote_scripts_are_dropped():
    local = '<script src="site_libs/search.js"></script><script>start()</script>'
    remote = '<script defer="" src="https://example.org/mathjax.js" type="x"></script>'
    assert REMOTE_SCRIPT.sub("", local + remote + local) == 2 * local


def test_print_keeps_the_words_of_links_and_the_numbers_of_equations():
    markdown = "[See `f`](b.ipynb#c), `g[i](x)`, [it](https://example.org) $$[x](y) \\tag{2}$$"
    expected = "See `f`, `g[i](x)`, [it](https://example.org) $$[x](y) \\qquad (2)$$"
    assert for_print(markdown) == expected


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """Makes stand-ins for programs, which are then the only ones on the PATH."""
    monkeypatch.setenv("PATH", str(tmp_path))

    def add(name, script=""):
        (tmp_path / name).write_text(f"#!/bin/sh\nPATH={os.defpath}\n{script}\n")
        (tmp_path / name).chmod(0o755)
        return str(tmp_path / name)

    return add


def test_your_own_quarto_comes_first(programs, tmp_path):
    programs("micromamba", "exit 1")
    quarto = programs("quarto")
    assert find_quarto(tmp_path / "build") == [quarto]


@pytest.mark.parametrize("name", ["micromamba", "conda"])
def test_the_pinned_quarto_is_installed_once(programs, tmp_path, name):
    installer = programs(name, f'echo "$@" >> "{tmp_path}/calls"; mkdir -p "$5"')
    for _ in range(2):
        assert find_quarto(tmp_path / "build")[:2] == [installer, "run"]
    (call,) = (tmp_path / "calls").read_text().splitlines()
    assert call.endswith(f"--override-channels --channel conda-forge quarto={QUARTO_VERSION}")


def test_without_an_installer_there_is_advice(programs, tmp_path):
    with pytest.raises(SystemExit, match="Install version .* or install micromamba"):
        find_quarto(tmp_path / "build")


def test_katex_is_optional(programs, tmp_path):
    assert find_katex(tmp_path / "build") is None
    programs("npm", "exit 1")
    assert find_katex(tmp_path / "build") is None
