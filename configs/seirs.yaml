# A latent period, and an immunity that wanes: qsim sweep --model configs/seirs.yaml --network ...
states: [S, E, I, R]
active: [E, I]
parameters: {onset: 2, waning: 0.5}
transitions:
  - {from: S, to: E, by: I, rate: lambda}
  - {from: E, to: I, rate: onset}
  - {from: I, to: R, rate: mu}
  - {from: R, to: S, rate: waning}
