"""Sphinx settings: sphinx-build -W docs docs/_build"""

from sklearn_breaks import __version__

project = "sklearn_breaks"
release = __version__
copyright = "2026, the sklearn_breaks developers"

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.mathjax"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,BaseException,TransformerMixin",
    # scikit-learn's own methods, whose docstrings link into its manual.
    "exclude-members": "get_metadata_routing,set_output,set_score_request",
}
numpydoc_show_class_members = False
