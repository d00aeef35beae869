# The threshold θ that turns weights into pseudo-labels. All trials share one pitch model.
program: pitchssl.studies
method: grid
metric: {name: validation/pitch_F1, goal: maximize} # on held-out audio of the instrument, never on the test split
parameters:
  instrument: {value: cello} # `make sweep INSTR=...` replaces it
  voicing.threshold: {values: [0.1, 0.3, 0.5, 0.7, 0.9]}
command: ["${env}", "${interpreter}", -m, "${program}", trial, "${args_no_hyphens}"]
