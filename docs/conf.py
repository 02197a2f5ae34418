"""Sphinx settings. The build needs no network, so there are no links into other manuals."""

import astrofix_ccd

project = "astrofix_ccd"
author = copyright = "The astrofix_ccd developers"
release = astrofix_ccd.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
]
exclude_patterns = ["_build"]
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

plot_formats = [("png", 90)]
plot_rcparams = {"savefig.bbox": "tight"}
plot_html_show_formats = plot_html_show_source_link = False

html_theme = "bootstrap-astropy"
html_title = project
html_theme_options = {
    "logotext1": "astrofix",
    "logotext2": "_ccd",
    "logotext3": ":docs",
    "astropy_project_menubar": False,
}
