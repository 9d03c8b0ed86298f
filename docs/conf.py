"""Build the manual with `sphinx-build -W docs docs/_build`, which needs the `docs` extra."""

import os
import re
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import sktest_rand

project = "sktest_rand"
release = sktest_rand.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "myst_parser",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]

autodoc_typehints = "none"
numpydoc_show_class_members = False

WITHOUT_PLOTS = "quickstart|dask_cluster|sequential_tests"
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    # One example needs a file that the reader downloads. Without that, it is shown and not run.
    "filename_pattern": r"\.py$" if "HILLSTROM_CSV" in os.environ else r"(?<!targeting)\.py$",
    "ignore_pattern": WITHOUT_PLOTS,
    "within_subsection_order": ExplicitOrder(
        [
            "readout.py",
            "segments.py",
            "learner.py",
            "tuning.py",
            "several_arms.py",
            "*",
            "stepped_wedge.py",
            "switchback.py",
        ]
    ),
    "doc_module": ("sktest_rand",),
    "reference_url": {"sktest_rand": None},
    "download_all_examples": False,
    "min_reported_time": float("inf"),
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sourcelink = False
html_sidebars = {"index": [], "tutorial": [], "changelog": [], "architecture": [], "trust": []}


def adapt_markdown(app, name, source):
    """The pages are written to be read in the repository. Here the README opens the site, and examples are pages."""
    if name == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
        source[0] = readme.replace("](docs/", "](").replace("](examples/", "](../examples/") + source[0]
    source[0] = source[0].replace("](../examples/)", "](gallery/index.rst)")
    source[0] = re.sub(rf"\]\(\.\./examples/(?!{WITHOUT_PLOTS})(\w+)\.py\)", r"](gallery/\1.rst)", source[0])


def setup(app):
    app.connect("source-read", adapt_markdown)
