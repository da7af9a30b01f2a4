"""Sphinx's settings. Build with `make docs`, which first gathers the pages into one folder."""

from importlib.metadata import version as version_of

project = "Kobold Gym"
release = version_of("kobold-gym")
root_doc = "README"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # puts MathJax and its fonts in the site
    "docstrings",
]

# Read Markdown as a repository's own viewer does, with the same anchors for headings.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_dmath_double_inline = True
myst_heading_anchors = 6
highlight_language = "text"

nb_execution_mode = "off"  # the Makefile or the tests have executed the lessons
nb_merge_streams = True

autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
add_module_names = False
toc_object_entries = False
maximum_signature_line_length = 90

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_search_summary = False  # a page that is opened as a file may not fetch other pages
html_copy_source = False
html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"  # copy a command without its prompt and its output
