# SIS with three infectious stages, so that the period has an Erlang distribution of mean 3 / mu:
# qsim sweep --model configs/staged.yaml --mu 3 --network ...
states: [S, I1, I2, I3]
active: [I1, I2, I3]
transitions:
  - {from: S, to: I1, by: [I1, I2, I3], rate: lambda}
  - {from: I1, to: I2, rate: mu}
  - {from: I2, to: I3, rate: mu}
  - {from: I3, to: S, rate: mu}
