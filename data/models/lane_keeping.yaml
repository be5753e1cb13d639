# Lane detection fails and recovers at the rates given with --rates; the other numbers are made up.
# No transition names a condition, so the model is solved for each one in the rates.
format: 1
name: Lane keeping with a fallback
parameters:
  takeover: 60/h
  takeover_limit: 10 s
  resume: 0.7/h
states:
  engaged: {initial: 1}
  lost: {loss: 0.01, down: true}
  stopping: {loss: 0.001}
  manual: {}
transitions:
  - {from: engaged, to: lost, fitted: {event: failure}}
  - {from: lost, to: engaged, fitted: {event: repair}}
  - {from: lost, to: manual, rate: takeover}
  - {from: lost, to: stopping, after: takeover_limit}
  - {from: stopping, to: manual, uniform: [4 s, 10 s]}
  - {from: manual, to: engaged, rate: resume}
