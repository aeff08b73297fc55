# Two strains that compete for the same sites. B spreads at a share of A's rate:
# qsim sweep --model configs/competing.yaml --set ratio=0.9 --network ...
states: [S, A, B]
active: [A, B]
strains: {A: [A], B: [B]}
parameters: {ratio: 0.8}
transitions:
  - {from: S, to: A, by: A, rate: lambda}
  - {from: S, to: B, by: B, rate: ratio*lambda}
  - {from: A, to: S, rate: mu}
  - {from: B, to: S, rate: mu}
