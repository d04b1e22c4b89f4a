"""The manual's pages, taken apart as a Markdown renderer would."""

import re
import shlex
from collections import Counter
from functools import cache

from markdown_it import MarkdownIt

from tests.services import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def name(page):
    return str(page.relative_to(ROOT))


def text(path):
    return (ROOT / path).read_text("utf-8")


@cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(text(page))


def inline(page, *kinds):
    return [child for token in tokens(page) for child in token.children or () if child.type in kinds]


def links(page):
    return [each.attrs.get("href") or each.attrs["src"] for each in inline(page, "link_open", "image")]


def code_spans(page):
    return [each.content for each in inline(page, "code_inline")]


def blocks(page, language):
    return [token.content for token in tokens(page) if token.type == "fence" and token.info == language]


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    found, seen = set(), Counter()
    for opening, heading in zip(tokens(page), tokens(page)[1:], strict=False):
        if opening.type == "heading_open":
            words = "".join(child.content for child in heading.children)
            anchor = re.sub(r"[^\w\- ]", "", words.lower()).replace(" ", "-")
            found.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
            seen[anchor] += 1
    return found


def table_rows(page, heading):
    """The cells of the first table under a heading, without its header."""
    table = re.search(rf"^#+ {heading}\n.*?\n\| ---[^\n]*\n(.*?)\n\n", text(page), re.S | re.M)[1]
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in table.splitlines()]


def shell_commands(page):
    """The commands of a page's shell blocks. One may go on after a backslash, or inside quotes."""
    commands, command = [], ""
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines(keepends=True):
        command += line
        try:
            words = shlex.split(command, comments=True)
        except ValueError:
            continue
        commands += [command.strip()] if words else []
        command = ""
    assert not command, f"a quote is never closed in {command}"
    return commands
