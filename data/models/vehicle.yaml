# The ten subsystems of Häring et al., "Dynamically resolving and abstracting Markov models for
# system resilience analysis", section 4.2. The paper gives the rates only as a range, 2e-5 to
# 2.5e-5 per hour, and its dominating transition only by state numbers, so both are chosen here.
# Raise `critical` from 1e-5/h to 1e-1/h to see one state come to dominate.
format: 1
name: Vehicle with ten subsystems
parameters:
  critical: 2.5e-5/h
components:
  sensor_fusion:
    states: {ok: {initial: 1}, failed: {}}
    transitions:
      - {from: ok, to: failed, rate: 2.00e-5/h}
      - {from: failed, to: ok, rate: 2.50e-5/h}
  object_detection:
    states: {ok: {initial: 1}, failed: {}}
    transitions:
      - {from: ok, to: failed, rate: 2.05e-5/h, when: "weather == 'ok'"}
      - {from: ok, to: failed, rate: critical, when: "weather == 'failed'"}
      - {from: failed, to: ok, rate: 2.45e-5/h}
  trajectory_planning:
    states: {ok: {initial: 1}, failed: {}}
    transitions:
      - {from: ok, to: failed, rate: 2.10e-5/h}
      - {from: failed, to: ok, rate: 2.40e-5/h}
  motion_control:
    states: {ok: {initial: 1}, failed: {}}
    transitions:
      - {from: ok, to: failed, rate: 2.15e-5/h}
      - {from: failed, to: ok, rate: 2.35e-5/h}
  ego_driver:
    states: {ok: {initial: 1}, failed: {}}
    transitions:
      - {from: ok, to: failed, rate: 2.20e-5/h}
      - {from: failed, to: ok, rate: 2.30e-5/h}
  pedestrian:
    states: {ok: {initial: 1}, failed: {}}
    transitions:
      - {from: ok, to: failed, rate: 2.25e-5/h}
      - {from: failed, to: ok, rate: 2.25e-5/h}
  weather:
    states: {ok: {initial: 1}, failed: {}}
    transitions:
      - {from: ok, to: failed, rate: 2.30e-5/h}
      - {from: failed, to: ok, rate: 2.20e-5/h}
  lighting:
    states: {ok: {initial: 1}, failed: {}}
    transitions:
      - {from: ok, to: failed, rate: 2.35e-5/h}
      - {from: failed, to: ok, rate: 2.15e-5/h}
  traffic_density:
    states: {ok: {initial: 1}, failed: {}}
    transitions:
      - {from: ok, to: failed, rate: 2.40e-5/h}
      - {from: failed, to: ok, rate: 2.10e-5/h}
  street_geometry:
    states: {ok: {initial: 1}, failed: {}}
    transitions:
      - {from: ok, to: failed, rate: 2.45e-5/h}
      - {from: failed, to: ok, rate: 2.05e-5/h}
# Up with at most one failure, two technical ones, or the driver's and one of the environment.
down: >-
  count(sensor_fusion == 'failed', object_detection == 'failed', trajectory_planning ==
  'failed', motion_control == 'failed', ego_driver == 'failed', pedestrian == 'failed', weather
  == 'failed', lighting == 'failed', traffic_density == 'failed', street_geometry == 'failed') >
  2 or (count(pedestrian == 'failed', weather == 'failed', lighting == 'failed', traffic_density
  == 'failed', street_geometry == 'failed') > 0 and count(sensor_fusion == 'failed',
  object_detection == 'failed', trajectory_planning == 'failed', motion_control == 'failed',
  pedestrian == 'failed', weather == 'failed', lighting == 'failed', traffic_density ==
  'failed', street_geometry == 'failed') > 1)
