# Two strains that help each other. A site that carries one catches the other faster:
# qsim sweep --model configs/cooperating.yaml --set boost=1.5 --network ...
states: [S, A, B, AB]
active: [A, B, AB]
strains: {A: [A, AB], B: [B, AB]}
parameters: {ratio: 0.6, boost: 1.5}
transitions:
  - {from: S, to: A, by: [A, AB], rate: lambda}
  - {from: S, to: B, by: [B, AB], rate: ratio*lambda}
  - {from: B, to: AB, by: [A, AB], rate: boost*lambda}
  - {from: A, to: AB, by: [B, AB], rate: boost*ratio*lambda}
  - {from: A, to: S, rate: mu}
  - {from: B, to: S, rate: mu}
  - {from: AB, to: A, rate: mu}
  - {from: AB, to: B, rate: mu}
