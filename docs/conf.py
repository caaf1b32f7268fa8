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
# Their docstrings link into scikit-learn's manual.
routed_methods = ["fit", "partial_fit", "predict", "predict_proba", "score", "transform"]
inherited_from_sklearn = ["get_metadata_routing", "set_output"]
inherited_from_sklearn += [f"set_{method}_request" for method in routed_methods]
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,BaseException,TransformerMixin",
    "exclude-members": ",".join(inherited_from_sklearn),
}
numpydoc_show_class_members = False
