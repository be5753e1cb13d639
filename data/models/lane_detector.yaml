# A made-up detector, for simulating inspection logs.
format: 1
name: Lane detector
parameters:
  failure: 180/h
  repair: 720/h
states:
  detecting: {initial: 1}
  lost: {down: true}
transitions:
  - {from: detecting, to: lost, rate: failure}
  - {from: lost, to: detecting, rate: repair}
