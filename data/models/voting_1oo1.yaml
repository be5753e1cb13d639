# One channel with diagnostics, and a proof test for the faults that they miss.
# With --at, average_unavailability is IEC 61508's PFDavg, and average_failure_frequency its PFH.
# For the PFH, --set trips=1: a detected fault then leads to a safe state, and is no failure.
format: 1
name: 1oo1 with proof tests
parameters:
  dangerous: 1e-6/h
  coverage: 0.9
  restoration: 8 h
  proof_interval: 8760 h
  trips: 0
components:
  proof_test:
    states: {waiting: {initial: 1}, testing: {}}
    transitions:
      - {from: waiting, to: testing, after: proof_interval - 1 min}
      - {from: testing, to: waiting, after: 1 min}
  channel:
    states: {ok: {initial: 1}, detected: {}, undetected: {}}
    transitions:
      - {from: ok, to: detected, rate: coverage * dangerous}
      - {from: ok, to: undetected, rate: (1 - coverage) * dangerous}
      - {from: detected, to: ok, rate: 1 / restoration}
      - {from: undetected, to: ok, rate: 1/s, when: "proof_test == 'testing'"}
down: "channel == 'undetected' or (channel == 'detected' and not trips)"
