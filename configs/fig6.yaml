# Fig. 6: the threshold and its prevalence against the size, averaged over networks.
#   qsim fss --config configs/fig6.yaml -o fig6.h5 --plot fig6.png
# `make fig6` also runs gamma = 2.8.
network: ucm:gamma=2.3
sizes: [1e4, 1e5, 1e6, 1e7]
samples: 35
method: [rat, sqs, rbc]
peak: first  # the only one; the search then starts where the smaller sizes predict it
precision: 0.05  # of a point; the scatter between networks rules the errors
max-events: 2e9
engine: events  # the paper's algorithm
seed: 1
