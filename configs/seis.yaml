# SIS with a latent period: qsim sweep --model configs/seis.yaml --network ...
states: [S, E, I]
active: [E, I]
transitions:
  - {from: S, to: E, by: I, rate: lambda}
  - {from: E, to: I, rate: 2}
  - {from: I, to: S, rate: mu}
