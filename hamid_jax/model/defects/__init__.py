"""Defects: what a real device has and its ideal model lacks. Each has a config in `conf/defect/`.

A defect is a pure function `defect(document, size) -> document` on model documents. `size` is the
text of a coefficient: a number if the estimator ignores the defect, or the name of a parameter if
the estimator fits it. A model that cannot have the defect raises `InputError`.
"""
