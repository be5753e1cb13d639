# Bad weather comes to stay, and makes "perception failed" the dominating state. Once that holds
# 70% of the probability, perception is resolved into its two sensors. The rates are made up.
format: 1
name: Resolving a dominating state
parameters:
  critical: 1e-2/h
resolution: {upper: 0.7, lower: 1e-9, step: 100 h}
components:
  weather:
    states: {ok: {initial: 1}, bad: {}}
    transitions: [{from: ok, to: bad, rate: 1e-3/h}]
  perception:
    states: {ok: {initial: 1}, failed: {}}
    transitions:
      - {from: ok, to: failed, rate: critical, when: "weather == 'bad'"}
      - {from: ok, to: failed, rate: 2e-5/h}
    parts:
      camera:
        states: {ok: {initial: 1}, failed: {}}
        transitions:
          - {from: ok, to: failed, rate: 0.6 * critical, when: "weather == 'bad'"}
          - {from: ok, to: failed, rate: 1e-5/h}
      lidar:
        states: {ok: {initial: 1}, failed: {}}
        transitions:
          - {from: ok, to: failed, rate: 0.4 * critical, when: "weather == 'bad'"}
          - {from: ok, to: failed, rate: 1e-5/h}
    mapping:
      ok: "camera == 'ok' and lidar == 'ok'"
      failed: otherwise
    weights:
      failed: {"failed, ok": 0.3, "ok, failed": 0.2, "failed, failed": 0.5}
down: "perception == 'failed'"
