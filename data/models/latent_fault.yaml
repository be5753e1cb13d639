# A function behind a safety mechanism, whose own faults lie latent until an inspection finds them,
# or for good. With --at the lifetime, average_failure_frequency is ISO 26262's PMHF.
format: 1
name: Latent fault behind a safety mechanism
parameters:
  function_fault: 500 FIT
  mechanism_fault: 200 FIT
  residual_coverage: 0.99
  latent_coverage: 0.9
  inspection_interval: 500 h
components:
  inspection:
    states: {waiting: {initial: 1}, testing: {}}
    transitions:
      - {from: waiting, to: testing, after: inspection_interval - 1 min}
      - {from: testing, to: waiting, after: 1 min}
  mechanism:
    states: {ok: {initial: 1}, findable: {}, latent: {}}
    transitions:
      - from: ok
        to: {findable: latent_coverage, latent: 1 - latent_coverage}
        rate: mechanism_fault
      - {from: findable, to: ok, rate: 1/s, when: "inspection == 'testing'"}
  function:
    states: {ok: {initial: 1}, safe_state: {}, goal_violated: {down: true}}
    transitions:
      - from: ok
        to: {safe_state: residual_coverage, goal_violated: 1 - residual_coverage}
        rate: function_fault
        when: "mechanism == 'ok'"
      - {from: ok, to: goal_violated, rate: function_fault, when: "mechanism != 'ok'"}
      - {from: safe_state, to: ok, rate: 1/h}
