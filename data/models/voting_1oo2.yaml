# Two channels, of which one is enough. `common` has the faults that strike all at once.
# With --at, average_unavailability is IEC 61508's PFDavg, and average_failure_frequency its PFH.
# For the PFH, --set trips=1: a detected fault then leads to a safe state, and is no failure.
format: 1
name: 1oo2 with proof tests
parameters:
  dangerous: 1e-6/h
  coverage: 0.9
  beta: 0.02
  beta_detected: 0.01
  restoration: 8 h
  proof_interval: 8760 h
  trips: 0
components:
  proof_test:
    states: {waiting: {initial: 1}, testing: {}}
    transitions:
      - {from: waiting, to: testing, after: proof_interval - 1 min}
      - {from: testing, to: waiting, after: 1 min}
  a: &channel
    states: {ok: {initial: 1}, detected: {}, undetected: {}}
    transitions:
      - {from: ok, to: detected, rate: (1 - beta_detected) * coverage * dangerous}
      - {from: ok, to: undetected, rate: (1 - beta) * (1 - coverage) * dangerous}
      - {from: detected, to: ok, rate: 1 / restoration}
      - {from: undetected, to: ok, rate: 1/s, when: "proof_test == 'testing'"}
  b: *channel
  common:
    states: {ok: {initial: 1}, detected: {}, undetected: {}}
    transitions:
      - {from: ok, to: detected, rate: beta_detected * coverage * dangerous}
      - {from: ok, to: undetected, rate: beta * (1 - coverage) * dangerous}
      - {from: detected, to: ok, rate: 1 / restoration}
      - {from: undetected, to: ok, rate: 1/s, when: "proof_test == 'testing'"}
down: >-
  common == 'undetected' or (common == 'detected' and not trips)
  or count(a == 'undetected', b == 'undetected')
  + (0 if trips else count(a == 'detected', b == 'detected')) >= 2
