# Fig. 4 (b, d): the position of the left peak, and the prevalence there, against the size.
#   qsim fss --config configs/fig4-scaling.yaml -o scaling.h5 --plot scaling.png
network: rrn:degree=4,hub=sqrt
sizes: [1e5, 1e6, 1e7]  # in smaller networks the global peak pulls the left one towards it
method: [rat, sqs, rbc]
peak: first
# At its peak RBC seldom switches between one wandering site and an active hub, so it needs a
# bound. RAT needs half as much to forget its start at the largest size.
max-events: 1.1e9
precision: 0.05
engine: events  # the paper's algorithm
seed: 1
