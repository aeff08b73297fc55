# Fig. 4 (a, c): the three methods on a random regular network with a hub of degree 1000.
#   qsim sweep --config configs/fig4.yaml -o fig4.h5 --plot fig4.png
network: rrn:n=1e6,degree=4,hub=sqrt
method: [rat, sqs, rbc]
lambda:
  - 0.025:0.085:9:log  # the hub awakens
  - 0.095:0.125:4  # under RBC, only here
  - 0.14, 0.17, 0.21, 0.26, 0.3, 0.325, 0.338
  - 0.343:0.349:4  # the whole network awakens
  - 0.355, 0.37
precision: 0.03
max-events: 1e9  # just above its own peak, RBC would need far more
engine: events  # the paper's algorithm
seed: 1
