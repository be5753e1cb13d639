# The train hand-over of Böde et al., with 2 segments and 2 speeds; see data/README.md.
# One time unit is taken as an hour. Which speed a train takes on entering a segment is open.
format: 1
name: Train hand-over
statechart:
  parallel:
    trains: {states: {moving: {initial: true}, braking: {critical: true}}}
    track1: {states: {free: {initial: true}, waiting: {}, speed1: {}, speed2: {}}}
    link1: {states: {up: {initial: true}, lost: {}}}
    track2: {states: {free: {initial: true}, waiting: {}, speed1: {}, speed2: {}}}
    link2: {states: {up: {initial: true}, lost: {}}}
  delays:
    arrival: {rate: 0.4/h}
    loss1: {rate: 0.001/h}
    restore1: {rate: 10/h}
    timer1: {rate: 3/h}
    pass1_speed1: {rate: 1/h}
    pass1_speed2: {rate: 1.5/h}
    loss2: {rate: 0.001/h}
    restore2: {rate: 10/h}
    timer2: {rate: 3/h}
    pass2_speed1: {rate: 1/h}
    pass2_speed2: {rate: 1.5/h}
  transitions:
    - {from: moving, to: braking, on: arrival, when: not track1.free}
    - {from: link1.up, to: link1.lost, on: loss1}
    - {from: link1.lost, to: link1.up, on: restore1}
    - {from: track1.waiting, to: track1.free, when: track1.waiting and link1.up and track2.free}
    - {from: moving, to: braking, on: timer1, when: track1.waiting}
    - {from: track1.free, to: track1.speed1, on: arrival}
    - {from: track1.speed1, to: track1.waiting, on: pass1_speed1}
    - {from: track1.free, to: track1.speed2, on: arrival}
    - {from: track1.speed2, to: track1.waiting, on: pass1_speed2}
    - {from: link2.up, to: link2.lost, on: loss2}
    - {from: link2.lost, to: link2.up, on: restore2}
    - {from: track2.waiting, to: track2.free, when: track2.waiting and link2.up}
    - {from: moving, to: braking, on: timer2, when: track2.waiting}
    - {from: track2.free, to: track2.speed1, when: track1.waiting and link1.up and track2.free}
    - {from: track2.speed1, to: track2.waiting, on: pass2_speed1}
    - {from: track2.free, to: track2.speed2, when: track1.waiting and link1.up and track2.free}
    - {from: track2.speed2, to: track2.waiting, on: pass2_speed2}
