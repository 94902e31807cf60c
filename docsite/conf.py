"""Sphinx's settings. Nothing here may need the network, to build the site or to read it."""

from ridematch_env import __version__

project, author, release = "RideMatch", "The RideMatch developers", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_heading_anchors = 6  # the same anchors as in the repository

default_role = "literal"  # docstrings put code in single backticks
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"RideMatch {__version__}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_js_files = ["tables.js"]
html_extra_path = ["../build/site-source/.unchanged"]
html_show_search_summary = False  # a page that was opened as a file may not fetch the others
html_copy_source = False
html_show_copyright = False
