"""Decides which rows and cells are outliers. Rules nominate, and one test decides.

screen                       the entry: from a table to a `verdict`
standardise, far_rows        robust units; the rows that lie far out, or hold a code
regression, classification   the fits that leave the suspects out, and take them in
trial                        the test between two such fits
cells                        the same question for single cells
"""
