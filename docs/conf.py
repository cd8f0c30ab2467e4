from sphinx_gallery.sorting import ExplicitOrder

from sklearn_orwdro import __version__

project, release = "sklearn_orwdro", __version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
# Other pages include the results, and the gallery turns the tutorials' scripts into pages.
exclude_patterns = ["_build", "_templates", "results/*.rst", "tutorials"]
templates_path = ["_templates"]
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": ["tutorials", "../examples"],
    "gallery_dirs": ["getting_started", "gallery"],
    # Scripts that start a cluster are shown and not run: see draw_pictures.py.
    "filename_pattern": r"[/\\](?!.*dask)\w+\.py$",
    "within_subsection_order": ExplicitOrder(
        ["a_dirty_table.py", "classification.py", "a_wide_table.py", "quickstart.py", "plots.py"]
        + ["*", "dask_fit.py", "dask_search.py"]
    ),
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}

html_theme = "pydata_sphinx_theme"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_title = project
html_show_sourcelink = html_show_copyright = False
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": ["page-toc"]}
html_sidebars = {"**": ["all-pages"]}
