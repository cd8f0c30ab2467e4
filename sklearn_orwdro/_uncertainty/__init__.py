"""How sure a fitted model can be, from plain arrays. docs/intervals.rst is the account.

intervals                 the law of a new row's error, from errors on rows that a fit has not seen
far_groups                garbage that a fit has kept, and that would widen an interval
genuine_rows              the rows that tell how large errors are
bounds                    upper confidence limits on a share and on a mean loss
probabilities             class probabilities from scores
design, sandwich          standard errors of coefficients, by formula
clusters                  the same for rows that come in groups
summary                   one interval and one p-value from those estimates
kept_garbage              what the coefficients would be if some kept rows were garbage
"""
