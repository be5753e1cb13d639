# The set-up of Häring et al., with the rain level, step and duration that they ask for next.
format: 1
town: Town05
conditions:
  rain: [0, 25, 50, 75, 100]
seeds: [1, 2, 3]
duration: 1 h
interval: 0.1 s
vehicles: 100
walkers: 70
camera: {width: 800, height: 600, fov: 90}
