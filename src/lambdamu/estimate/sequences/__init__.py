"""The reduction of logs to sequences, and to the evidence that the methods are fitted to.

`from_logs` is the way in. It reduces the rows to `spans` and orders these into a `timeline`, from
which `evidence` takes each condition's steps, episodes, sojourns and outages.

`censoring` and `timetable` test whether the observation of a log depends on its state, and
`worst_case` says what the log would be at worst if it does.
"""
