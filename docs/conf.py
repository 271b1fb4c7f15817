"""Sphinx's settings. The pages are plain Markdown, and what only a site needs is added here."""

import re
from pathlib import Path

from numpy.typing import ArrayLike
from sphinx.util.typing import stringify_annotation

import farmenv

ROOT = Path(__file__).parents[1]

project = "farmenv"
author = copyright = "The farmenv developers"
release = farmenv.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"farmenv {release}"
html_show_sourcelink = html_copy_source = False
html_theme_options = {
    "top_of_page_buttons": [],
    "light_css_variables": {"code-font-size": "11.5px"},  # A line of 100 characters then fits.
}
myst_heading_anchors = 3
smartquotes = False  # It would turn --flag into a dash.

default_role = "literal"
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 90
autodoc_inherit_docstrings = False  # Gymnasium documents its own methods.
autodoc_member_order = "bysource"
# Only the sb3 module needs these, and importing them would double the time of a build.
autodoc_mock_imports = ["stable_baselines3"]

#: Pages that lie outside docs/, by the name that they have on the site.
FROM_THE_ROOT = {"index": "README.md", "changelog": "CHANGELOG.md"}


def from_the_root(name, text):
    """The text of the root's file, whose links must now start in docs/."""
    if name not in FROM_THE_ROOT:
        return text
    included = (ROOT / FROM_THE_ROOT[name]).read_text(encoding="utf-8")
    return re.sub(r"\]\((?!https?:|#)", "](../", included).replace("](../docs/", "](")


def with_menu(name, text):
    """Each row of the README's table of pages is a section of the menu."""
    if name != "index":
        return text
    for purpose, links in re.findall(r"^\| ([a-z ]+) \| (\[.*) \|$", text, flags=re.M):
        entries = re.sub(r"\[(.*?)\]\((.*?)\.md\)(, )?", r"\1 <\2>\n", links)
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {purpose}\n\n{entries}```\n"
    return text


def with_links_to_pages(name, text):
    for page, file in FROM_THE_ROOT.items():
        text = text.replace(f"](../{file}", f"]({page}.md")
    return text


def with_file_names(name, text):
    """A block marked `title=NAME` gets that as its caption."""
    text = re.sub(
        r"^```(\w+) title=(\S+)$", r"```{code-block} \1\n:caption: \2\n", text, flags=re.M
    )
    return text.replace("```{code-block} csv", "```{code-block} text")


def with_scripts(name, text):
    """On the page of examples, each section ends with the script that it is named for."""
    if name != "examples":
        return text
    section = r"^## [^\n]*\n\n\[`examples/(\w+\.py)`\].*?(?=^## |\Z)"
    listing = r"\g<0>```{literalinclude} ../examples/\1\n```\n\n"
    return re.sub(section, listing, text, flags=re.M | re.S)


def with_docstrings(name, text):
    """In the reference, each name links to its whole docstring."""
    if name != "reference":
        return text
    text = re.sub(r"^## `(.*)`$", r"\g<0>\n\n```{py:currentmodule} \1\n```", text, flags=re.M)
    text = re.sub(r"^\| (`\w+`)", r"| {py:obj}\1", text, flags=re.M)
    return text + "\n```{toctree}\n:hidden:\n:glob:\n\napi/*\n```\n"


CHANGES = [
    from_the_root,
    with_links_to_pages,
    with_menu,
    with_file_names,
    with_scripts,
    with_docstrings,
]


def for_the_site(app, name, source):
    for change in CHANGES:
        source[0] = change(name, source[0])


def with_short_types(text):
    """NumPy's aliases by name, and not spelled out."""
    text = text.replace(stringify_annotation(ArrayLike, "smart"), "ArrayLike")
    return re.sub(r"~numpy\.ndarray\[.*?~numpy\.dtype\[(.*?)\]\]", r"NDArray[\1]", text)


def readable_signature(app, kind, name, documented, options, signature, result):
    if not signature:
        return None
    # A dataclass lists its private fields as arguments, and Sphinx cannot parse its <factory>.
    private = r"(?:, |(?<=\())_\w+: (?:(?!, \w+: ).)*?(?=, \w+: |\)$)"
    signature = re.sub(private, "", signature).replace("(, ", "(").replace("<factory>", "...")
    return with_short_types(signature), result and with_short_types(result)


def setup(app):
    app.connect("autodoc-process-signature", readable_signature)
    app.connect("source-read", for_the_site)
