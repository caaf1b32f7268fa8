"""Sphinx settings: sphinx-build -W docs docs/_build"""

from sphinx_gallery.sorting import ExplicitOrder

from sklearn_breaks import __version__

project = "sklearn_breaks"
release = __version__
copyright = "2026, the sklearn_breaks developers"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # copies MathJax into the manual, so formulas need no network
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["gallery.css"]
html_css_files = ["gallery.css"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
add_module_names = False  # results are defined in private modules
autodoc_typehints = "none"
# Their docstrings link into scikit-learn's manual.
routed_methods = ["fit", "partial_fit", "predict", "predict_proba", "score", "transform"]
inherited_from_sklearn = ["get_metadata_routing", "set_output"]
inherited_from_sklearn += [f"set_{method}_request" for method in routed_methods]
undocumented_bases = ["BaseEstimator", "BaseException"]
undocumented_bases += ["ClassifierMixin", "RegressorMixin", "TransformerMixin"]
autodoc_default_options = {
    "members": True,
    "inherited-members": ",".join(undocumented_bases),
    "exclude-members": ",".join(inherited_from_sklearn),
}
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "generated/examples",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder(
        [
            "nile.py",
            "daily_orders.py",
            "great_moderation.py",
            "interest_rate_phases.py",
            "crash_2008.py",
            "data_incident.py",
            "boosted_model.py",
            "store_panel.py",
            "us_inflation.py",
            "euler_equation.py",
            "*",
        ]
    ),
    "capture_repr": (),
    "download_all_examples": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "write_computation_times": False,
}
