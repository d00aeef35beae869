# λ(e) = exp(e ** exponent / scale) - 1, an E-step every K epochs, and the threshold θ.
# The paper has an exponent of 1.25, a scale of 1000 and K = 5, and each lies inside its range here.
# A run takes the λs of a schedule of em.horizon_epochs, 160, however short it is. The paper's then add up to 10.2.
program: pitchssl.studies
method: bayes
run_cap: 40
metric: {name: validation/pitch_F1, goal: maximize} # on held-out audio of the instrument, never on the test split
parameters:
  instrument: {value: cello} # `make sweep INSTR=...` replaces it
  em.every_epochs: {values: [3, 5, 8]}
  em.exponent: {distribution: uniform, min: 1.1, max: 1.4}
  em.scale: {distribution: log_uniform_values, min: 500, max: 2000}
  voicing.threshold: {values: [0.4, 0.6, 0.8]}
command: ["${env}", "${interpreter}", -m, "${program}", trial, "${args_no_hyphens}"]
