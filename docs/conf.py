"""Builds the manual as a site: sphinx-build -W docs site"""

import inspect

from pymanopt_bdris import Status, __version__
from pymanopt_bdris.solving.result import Answer

project, release = "pymanopt-bdris", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
smartquotes = False
myst_heading_anchors = 3
html_theme, html_title = "furo", project
html_show_copyright = False
html_static_path, html_css_files = ["style.css"], ["style.css"]

default_role = "literal"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
napoleon_use_ivar, napoleon_attr_annotations = True, False
toc_object_entries_show_parents = "hide"


def as_written(app, what, name, thing, options, lines):
    """Docstrings are plain text, in which |x| is a norm and an indented block is code."""
    paragraphs = "\n".join(lines).split("\n\n")
    if what == "class" and issubclass(thing, Answer):  # With the attributes that it inherits.
        inherited = (
            inspect.getdoc(base).partition("Attributes:")[2] for base in thing.__mro__[:0:-1]
        )
        paragraphs.append("Attributes:" + "".join(inherited))
    if thing is Status:
        paragraphs += [f"- `{status.name}`: {status.message}" for status in Status]
    for n, paragraph in enumerate(paragraphs):
        is_code = paragraph.startswith("    ")
        paragraphs[n] = f"::\n\n{paragraph}" if is_code else paragraph.replace("|", r"\|")
    lines[:] = "\n\n".join(paragraphs).split("\n")


def without_constructor(app, what, name, thing, *rest):
    """Users receive these, and do not make them."""
    if what == "class" and issubclass(thing, Answer | Status):
        return "", None


def setup(app):
    app.connect("autodoc-process-signature", without_constructor)
    app.connect("autodoc-process-docstring", as_written, priority=100)
