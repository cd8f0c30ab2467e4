from sklearn_orwdro import __version__

project, release = "sklearn_orwdro", __version__
extensions = ["sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build", "results/*.rst"]  # benchmarks.rst includes those
autodoc_typehints = "none"
numpydoc_show_class_members = False
