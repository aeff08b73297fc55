# Fig. 5: the three methods on an uncorrelated scale-free network.
#   qsim sweep --config configs/fig5.yaml -o fig5.h5 --plot fig5.png
network: ucm:n=1e6,gamma=2.3
method: [rat, sqs, rbc]
lambda:
  - 0.008, 0.009, 0.01, 0.0105, 0.011
  - 0.0114:0.013:9  # the peak; over samples it moves by a few percent
  - 0.0121, 0.0123  # under RBC it is narrower
  - 0.0134, 0.014, 0.015, 0.016
precision: 0.03
max-events: 4e8
engine: events  # the paper's algorithm
seed: 1
