# A rumour after Maki and Thompson, with forgetting. A spreader tells the ignorant, and is stifled
# by those who know already: qsim sweep --model configs/rumour.yaml --network ...
states: [ignorant, spreader, stifler]
active: [spreader]
parameters: {stifling: 0.1, forgetting: 0.5}
transitions:
  - {from: ignorant, to: spreader, by: spreader, rate: lambda}
  - {from: spreader, to: stifler, by: [spreader, stifler], rate: stifling}
  - {from: spreader, to: ignorant, rate: mu}
  - {from: stifler, to: ignorant, rate: forgetting}
