# Fig. 9: the three methods on a real network. No rates are given: the search finds the peaks.
#   qsim sweep --config configs/fig9.yaml -o fig9.h5 --plot fig9.png
# `make data` downloads the six networks, and `make fig9` runs each in place of this one.
network: data/out.opsahl-powergrid.gz
method: [rat, sqs, rbc]
engine: events  # the paper's algorithm
seed: 1
