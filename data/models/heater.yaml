# After the heater example of Böde et al.; see data/README.md. One time unit is taken as an hour.
# A stuck sensor is harmless while the monitor works, as that shuts the heater down.
format: 1
name: Heater
parameters:
  sensor_failure: 0.005/h
  monitor_failure: 0.0005/h
statechart:
  variables:
    temperature: {values: [too_cold, too_hot], initial: too_cold}
  inputs:
    room: [too_cold, too_hot]
  delays:
    update: {erlang: {phases: 2, mean: 1 h}, start: [init, update], break: [sensor_fails]}
    sensor_fails: {rate: sensor_failure, start: [init]}
    monitor_fails: {rate: monitor_failure, start: [init]}
  parallel:
    controller:
      states:
        active:
          initial: true
          states: {idle: {initial: true}, heating: {}}
        shut_down: {}
    sensor:
      states: {ok: {initial: true}, stuck: {}}
    monitor:
      states: {ok: {initial: true}, failed: {}}
  transitions:
    - {from: idle, to: heating, when: "temperature == 'too_cold'"}
    - {from: heating, to: idle, when: "temperature == 'too_hot'"}
    - {from: active, to: shut_down, when: sensor.stuck and monitor.ok}
    - {from: sensor.ok, to: sensor.ok, on: update, do: {temperature: room}}
    - {from: sensor.ok, to: stuck, on: sensor_fails}
    - {from: monitor.ok, to: failed, on: monitor_fails}
  critical: heating and sensor.stuck and monitor.failed
