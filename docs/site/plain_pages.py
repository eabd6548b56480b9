"""Lets the pages stay plain Markdown: what Sphinx needs is added as they are read."""

import re

import api_pages
from pygments.lexers import PythonLexer, TextLexer
from sphinx.application import Sphinx


def toctree(caption: str, pages: list[str]) -> str:
    return "\n".join(
        ["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""]
    )


def contents(readme: str) -> str:
    """The site's menu, from the README's tables of pages."""
    tables = readme.partition("\n## Documentation\n")[2].partition("\n## ")[0]
    menu = ""
    for group in tables.split("\n### ")[1:]:
        rows = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", group, re.MULTILINE)
        menu += toctree(group.partition("\n")[0], [f"{title} <{page}>" for title, page in rows])
    return menu


def adapt(app: Sphinx, page: str, source: list[str]) -> None:
    titled = re.compile(r'^```(\w+) title="(.+)"$', re.MULTILINE)
    source[0] = titled.sub(r"```{code-block} \1\n:caption: \2\n", source[0])
    if page == app.config.root_doc:
        source[0] += contents(source[0]) + toctree("API reference", api_pages.PAGES)


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_lexer("snakemake", PythonLexer)
    app.connect("source-read", adapt)
