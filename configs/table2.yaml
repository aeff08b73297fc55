# Table II: the cost of 1e9 steps near the peak of chi.
#   qsim run --config configs/table2.yaml --json
# `make table2` measures each method and size in a process of its own.
network: ucm:n=1e6,gamma=2.3
lambda: 0.0123
method: rat
steps: 1e9
precision: 0.1  # with a fixed length it only decides `converged`
seed: 1
