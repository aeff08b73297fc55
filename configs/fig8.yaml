# Fig. 8: a multiplex whose three layers awaken one after another.
#   qsim sweep --config configs/fig8.yaml -o fig8.h5 --plot fig8.png
network:
  - ucm:n=1e4,gamma=2.3
  - ucm:n=1e4,gamma=2.6
  - ucm:n=1e4,gamma=2.9
eta-ratio: 0.002
method: [rat, sqs, rbc]
lambda:
  - 0.035, 0.04, 0.044
  - 0.047:0.059:7  # the first layer
  - 0.054, 0.056  # under RBC it is narrower
  - 0.063, 0.068, 0.073
  - 0.076:0.0835:6  # the second
  - 0.086, 0.09, 0.095, 0.099
  - 0.102:0.112:6  # the third
  - 0.116, 0.122, 0.13
precision: 0.025
max-events: 4e9
engine: events  # the paper's algorithm
seed: 1
