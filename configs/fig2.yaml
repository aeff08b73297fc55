# Fig. 2: how RAT's n_a(t) approaches its limit, near the peak of chi.
#   qsim run --config configs/fig2.yaml -o fig2.h5 --plot fig2.png
# `make fig2` also runs gamma = 2.7, and both again with rat-history: window.
network: ucm:n=1e6,gamma=2.3
lambda: 0.0123  # the peak depends on the sample; the paper's has it at 0.0115
method: rat
rat-history: full
t-relax: 1e6  # fixed, so that all curves cover the same times
t-avg: 1e6
precision: 0.03
seed: 1
