# Fig. 7: a power-law network with an outlier, whose activation is the first of two peaks.
#   qsim sweep --config configs/fig7.yaml -o fig7.h5 --plot fig7.png
# No rates are given: the search finds each method's peaks.
network: ucm:n=1e6,gamma=3.5,hub=1837
method: [rat, sqs, rbc]
engine: events  # the paper's algorithm
seed: 1
