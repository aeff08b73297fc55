# Fig. 3: the localized and the global peak on a random regular network with a hub.
#   qsim sweep --config configs/fig3.yaml -o fig3.h5 --plot fig3.png
# `make fig3` repeats it for each size. No rates are given: the search follows both peaks.
network: rrn:n=1e6,degree=4,hub=sqrt
method: rat
engine: events  # the paper's algorithm
seed: 1
