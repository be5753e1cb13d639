# The accident table is Table 3.3.1 of Björkman's thesis; the other numbers are made up.
format: 1
name: Loss of braking
nodes:
  situation:
    states: [parking, street]
    table: {parking: 0.1, street: 0.9}
  hazard:
    states: [none, no_braking]
    table: {no_braking: 1e-9, none: rest}
  action:
    states: [none, steer_away]
    table:
      - {when: {hazard: none}, then: {none: 1}}
      - {when: {hazard: no_braking, situation: parking}, then: {steer_away: 0.9, none: rest}}
      - {when: {hazard: no_braking, situation: street}, then: {steer_away: 0.5, none: rest}}
  accident:
    states: [none, crash, bump]
    table:
      - {when: {hazard: none}, then: {none: 1}}
      - {when: {hazard: no_braking, situation: parking, action: none}, then: {none: 0.5, bump: 0.5}}
      - {when: {hazard: no_braking, situation: parking, action: steer_away}, then: {none: 0.8, bump: 0.2}}
      - {when: {hazard: no_braking, situation: street, action: none}, then: {none: 0.1, crash: 0.6, bump: 0.3}}
      - {when: {hazard: no_braking, situation: street, action: steer_away}, then: {none: 0.6, crash: 0.1, bump: 0.3}}
    loss: {crash: 0.1, bump: 0.001}
