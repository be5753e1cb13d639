# The failure modes of the fuel level display in Björkman's thesis, section 8.3; see data/README.md.
# Each hazard is entered at its required rate, from the nominal mode or from another hazard.
format: 1
name: Fuel level display
parameters:
  asil_a: 1e-6/h
  asil_b_or_c: 1e-7/h
states:
  nominal: {initial: 1}
  H1: {down: true}
  H2: {down: true}
  H3: {down: true}
  H4: {down: true}
  H5: {down: true}
  H6: {down: true}
  H7: {down: true}
  H8: {down: true}
  H9: {down: true}
  H10: {down: true}
  H11: {down: true}
transitions:
  - {from: nominal, to: H1, rate: asil_a}
  - {from: nominal, to: H2, rate: asil_a}
  - {from: nominal, to: H3, rate: asil_a}
  - {from: nominal, to: H4, rate: asil_a}
  - {from: nominal, to: H5, rate: asil_a}
  - {from: nominal, to: H6, rate: asil_b_or_c}
  - {from: nominal, to: H7, rate: asil_a}
  - {from: nominal, to: H8, rate: asil_b_or_c}
  - {from: nominal, to: H9, rate: asil_a}
  - {from: nominal, to: H10, rate: asil_a}
  - {from: nominal, to: H11, rate: asil_a}
  - {from: H1, to: H6, rate: asil_b_or_c}
  - {from: H1, to: H7, rate: asil_a}
  - {from: H1, to: H11, rate: asil_a}
  - {from: H2, to: H8, rate: asil_b_or_c}
  - {from: H2, to: H9, rate: asil_a}
  - {from: H2, to: H10, rate: asil_a}
  - {from: H3, to: H5, rate: asil_a}
  - {from: H3, to: H6, rate: asil_b_or_c}
  - {from: H3, to: H8, rate: asil_b_or_c}
  - {from: H4, to: H5, rate: asil_a}
  - {from: H4, to: H7, rate: asil_a}
  - {from: H4, to: H9, rate: asil_a}
  - {from: H5, to: H10, rate: asil_a}
  - {from: H5, to: H11, rate: asil_a}
  - {from: H7, to: H11, rate: asil_a}
  - {from: H8, to: H10, rate: asil_a}
  - {from: H9, to: H10, rate: asil_a}
