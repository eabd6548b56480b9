"""Sphinx's settings. `make site` builds site/ from the README, docs/ and the docstrings.

The source folder is the checkout, so that a link means the same in the site as in the Markdown.
"""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "lexisflow"
release = metadata.version(project)
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "plain_pages",
    "api_pages",
]
root_doc = "README"
include_patterns = ["README.md", "docs/**"]
exclude_patterns = [".*", "data", "results", "site", "wheelhouse"]

myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes only: quotes must stay as they are typed in a study.

default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_preserve_defaults = True
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_custom_sections = ["Related"]

# Furo uses the reader's own fonts, and carries all its scripts and styles.
html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_extra_path = ["root"]
html_copy_source = False
html_show_copyright = False
# An excerpt under each hit would need fetch(), which browsers refuse for files in a folder.
html_show_search_summary = False
