"""Running many commands from one file.

`jobs` reads the file, and `running` runs the jobs that `record` shows to have changed. `folder`
keeps their results, and `summary` sums up their verdicts.
"""
