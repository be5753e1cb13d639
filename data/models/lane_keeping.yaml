# Hazardous events per hour of automated operation: that is this model's failure_frequency.
# Lane detection fails and recovers at the rates given with --rates; the other numbers are made up.
# No transition names a condition, so the model is solved for each one in the rates.
format: 1
name: Lane keeping with a fallback
parameters:
  bridge: 1 s                # how long the car keeps its lane by dead reckoning
  departure: 2e-4/h          # how often it leaves the lane all the same, per hour of bridging
  takeover: 0.5/s
  takeover_limit: 10 s
  unsafe_stop: 1e-5          # the share of blind stops that end in a hazard
  resume: 0.7/h
states:
  engaged: {initial: 1}
  bridging: {description: The lane is lost or wrong}
  request: {description: "The driver is asked to take over, whatever the detector does next"}
  stopping: {}
  manual: {operating: false}
  # It lasts an hour and has the loss 1, so that the risk is the same number as a probability.
  hazard: {down: true, loss: 1, operating: false}
transitions:
  - {from: engaged, to: bridging, fitted: {event: failure}}
  - {from: bridging, to: engaged, fitted: {event: repair}}
  - {from: bridging, to: hazard, rate: departure}
  - {from: bridging, to: request, after: bridge}
  - {from: request, to: manual, rate: takeover}
  - {from: request, to: stopping, after: takeover_limit}
  - {from: stopping, to: {hazard: unsafe_stop, manual: 1 - unsafe_stop}, uniform: [4 s, 10 s]}
  - {from: manual, to: engaged, rate: resume}
  - {from: hazard, to: engaged, rate: 1/h}
