"""What is told after a fit. Each answer's file has what a fit stores for it, and what reads that.

coefficients    `coef_table`, from a `design` by the `sandwich` or the `bootstrap`
intervals       `predict_interval`; `target_scale` undoes a transform of the target
probabilities   `predict_proba`
risk            `risk_bound`
outliers        `outlier_distance` and `outlier_table`; `origins` traces columns through a pipeline
contributions   `outlier_contributions`, from the `kept_moments` and the `feature_law`
worst_case      `worst_case_distribution`
default_scores  `score`

A fit calls `summaries`, which scores a `calibration_sample` by `leave_one_out` or by `folds`.
"""
