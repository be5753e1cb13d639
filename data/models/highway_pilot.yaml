# The Highway Pilot of Bondesson's thesis, section 4.3.1; see data/README.md.
format: 1
name: Highway Pilot
parameters:
  switch_on: 0.7/h
  switch_off: 1.5/h
  bad_condition: 0.1/h
  fault: 1e-9/h
  driver_notices_condition: 2/h
  condition_clears: 2/h
  condition_detected: 2/h
  switch_off_with_fault: 1.5/h
  fault_turns_inactive: 0.1/h
  fault_detected: 3/h
  takeover: 60/h
  takeover_limit: 10 s
  shortest_stop: 4 s
  longest_stop: 10 s
  restart: 30/h
states:
  S1: {description: Manual driving, initial: 1}
  S2: {description: Pilot on}
  S3: {description: Undetected bad condition, loss: 0.01}
  S4: {description: Undetected fault, loss: 0.01}
  S5: {description: Degraded driving, loss: 0.001}
  S6: {description: Emergency stopping, loss: 0.001}
  S7: {description: Standing still, loss: 0.001}
transitions:
  - {from: S1, to: S2, rate: switch_on}
  - {from: S2, to: S1, rate: switch_off}
  - {from: S2, to: S3, rate: bad_condition}
  - {from: S2, to: S4, rate: fault}
  - {from: S3, to: S1, rate: driver_notices_condition}
  - {from: S3, to: S2, rate: condition_clears}
  - {from: S3, to: S5, rate: condition_detected}
  - {from: S4, to: S1, rate: switch_off_with_fault}
  - {from: S4, to: S2, rate: fault_turns_inactive}
  - {from: S4, to: S5, rate: fault_detected}
  - {from: S5, to: S1, rate: takeover}
  - {from: S5, to: S6, after: takeover_limit}
  - {from: S6, to: S7, uniform: [shortest_stop, longest_stop]}
  - {from: S7, to: S1, rate: restart}
