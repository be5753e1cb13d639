# The pedestrian scenario of Bondesson's thesis, section 4.3.2; see data/README.md.
format: 1
name: Pedestrian in the lane
parameters:
  pedestrian: 0.1/h
  detection: 0.9  # assumed: the thesis's text does not give it
states:
  S1: {description: Manual driving, initial: 1}
  S2: {description: Automated driving}
  S3: {description: Trying to detect the pedestrian}
  S4: {description: Fatal accident, down: true}
  S5: {description: Pedestrian not detected}
  S6: {description: Pedestrian detected}
  S7: {description: Standing after an emergency brake}
transitions:
  - {from: S1, to: S2, rate: 0.7/h}
  - {from: S2, to: S1, rate: 1.5/h}
  - {from: S2, to: S3, rate: pedestrian}
  - {from: S3, to: {S6: detection, S5: 1 - detection}, after: 2 s}
  - {from: S5, to: S1, rate: 1.5/h}
  - {from: S5, to: S2, rate: 10/h}
  - {from: S5, to: S4, rate: 5/h}
  - {from: S6, to: S1, rate: 1.5/h}
  - {from: S6, to: S2, rate: 40/h}
  - {from: S6, to: S4, rate: 0.1/h}
  - {from: S6, to: S7, rate: 5/h}
  - {from: S7, to: S1, rate: 30/h}
