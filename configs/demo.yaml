# `make demo`: SIS at its threshold on a power-law network, to 1% in <n> and chi.
network: ucm:n=1e4,gamma=2.3
method: rat
lambda: 0.052
seed: 1
