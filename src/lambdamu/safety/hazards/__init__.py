"""Hazard analysis and risk assessment after ISO 26262, and accident networks.

`hazard_probability` finds how likely each hazard is, and `expected_loss` what follows from that.
`assessment` makes the rows and caveats of the command `hara` from them, or from a `network`.
"""
