# λ(e) = exp(e ** exponent / scale) - 1, an E-step every K epochs, and the threshold θ.
program: pitchssl.studies
method: bayes
run_cap: 40
metric: {name: validation/OA, goal: maximize} # on generated rooms, never on the test split
parameters:
  instrument: {value: cello} # `make sweep INSTR=...` replaces it
  em.every_epochs: {values: [2, 3, 5]}
  em.exponent: {distribution: uniform, min: 1.2, max: 1.5}
  em.scale: {distribution: log_uniform_values, min: 300, max: 1000}
  voicing.threshold: {values: [0.3, 0.5, 0.7]}
command: ["${env}", "${interpreter}", -m, "${program}", trial, "${args_no_hyphens}"]
