"""Compares the rendered pages with their notebooks, and follows their links."""

import html
import re
from collections.abc import Iterator
from functools import cache
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from book.notebooks import VERBATIM, cells_of, opening

# Markdown that leaves no text on the page: link targets, tags, and the numbers of a list.
MARKUP = r"\]\([^)\s]+\)|</?(?:a|br|sub|sup|kbd|details|summary)\b[^>]*>|(?m:^[ >]*\d+[.)] )"
# What shows in the prose when a formula, a link or a table was not recognised as one.
UNRENDERED = r".{0,30}(?:\$\S*[\\^_]|\]\(|\| ?(?:---|—)).{0,30}"


class Page(HTMLParser):
    """The anchors and links of a page, and the text and images of its main column."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str] = set()
        self.links: set[str] = set()
        self.images: list[dict[str, str]] = []
        self.text: list[str] = []
        self.prose: list[str] = []  # the text outside code, formulas and outputs
        self._open: list[tuple[str, bool]] = []  # each open element, and whether it is verbatim
        self.feed(path.read_text(encoding="utf-8"))

    def _in_main(self) -> bool:
        return ("main", False) in self._open

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        self.anchors.add(given.get("id", ""))
        self.links.update(given[name] for name in ("href", "src") if name in given)
        if tag == "img" and self._in_main():
            self.images.append(given)
        verbatim = tag in ("code", "script") or {"math", "cell"} & {*given.get("class", "").split()}
        if tag in ("main", "div", "span", "code", "script"):
            self._open.append((tag, bool(verbatim)))

    def handle_endtag(self, tag: str) -> None:
        if self._open and self._open[-1][0] == tag:
            self._open.pop()

    def handle_data(self, data: str) -> None:
        if self._in_main():
            self.text.append(data)
            if not any(verbatim for _, verbatim in self._open):
                self.prose.append(data)


def letters(text: str) -> str:
    """Letters and digits alone, which rendering leaves as they are."""
    return re.sub(r"[\W_]", "", text)


def without_markup(markdown: str) -> str:
    def keep_verbatim(found: re.Match[str]) -> str:
        if found["markup"]:
            return ""
        return html.unescape(found[0]) if found["entity"] else re.sub(r"^```.*", "", found[0])

    return re.sub(rf"{VERBATIM}|(?P<markup>{MARKUP})|(?P<entity>&#?\w+;)", keep_verbatim, markdown)


def content_faults(notebook: Path, page: Page) -> Iterator[str]:
    """Whatever the page lacks of its notebook, or shows that it should not."""
    cells, text = cells_of(notebook), "".join(page.text)
    on_page = letters(text)
    for cell in cells:
        lines = f"{without_markup(cell.markdown)}\n{cell.shown_code}".splitlines()
        yield from (f"the page lacks {opening(x)}" for x in lines if letters(x) not in on_page)

    n_figures = sum(len(cell.shown("image/png")) for cell in cells)
    if len(page.images) < n_figures:
        yield f"the page has {len(page.images)} of the notebook's {n_figures} figures"
    for image in page.images:
        if not image.get("alt", "").strip():
            yield f"the figure {opening(image.get('src', ''))} has no alt text"
    for passage in re.findall(UNRENDERED, "".join(page.prose)):
        yield f"a formula, link or table is shown as it was typed, at {opening(passage)}"
    for line in re.findall(r"^(?:#\||# NBVAL).*", text, flags=re.MULTILINE):
        yield f"the page shows {opening(line)}"


def page_of(notebook: Path, root: Path, site: Path) -> Path:
    return site / notebook.relative_to(root).with_suffix(".html")


def site_faults(notebooks: list[Path], root: Path, site: Path) -> Iterator[tuple[Path, str]]:
    """Each fault of the site, with the notebook in which to mend it."""
    read = cache(Page)
    reported: set[tuple[Path, str]] = set()  # a bad link in the sidebar is on every page
    for notebook in notebooks:
        path = page_of(notebook, root, site).resolve()
        if not path.exists():
            yield notebook, "it has no page"
            continue
        yield from ((notebook, fault) for fault in content_faults(notebook, read(path)))

        for link in sorted(read(path).links):
            url = urlsplit(link)
            if url.scheme or url.netloc:
                continue
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            anchor = unquote(url.fragment)
            if (target, anchor) in reported:
                continue
            if not (target.exists() and target.is_relative_to(site.resolve())):
                fault = f"the link to {link} finds no file on the site"
            elif anchor and target.suffix == ".html" and anchor not in read(target).anchors:
                fault = f"the link to {link} finds no such anchor on the site"
            else:
                continue
            reported.add((target, anchor))
            yield notebook, fault
