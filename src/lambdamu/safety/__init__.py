"""The results of a model with its rates, their confidence limits, and verdicts on requirements.

`setup` makes a `Study` for each condition. `solving`, `sensitivity_analysis`, `simulating` and
`hazards` compute results from studies. `verdict` alone decides whether a requirement is met.
"""
