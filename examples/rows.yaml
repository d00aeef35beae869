# make compare INSTR=cello DATA=generated ROWS=examples/rows.yaml
# A row's name, and then its settings. Each is trained once for each seed.
the paper: {}
without EM: {em.enabled: false}
my update: {em.update: {_target_: "examples/ideas.py:shrink", quantile: 0.1}}
AdamW: {optimizer.make: {_target_: torch.optim.AdamW, weight_decay: 0.01}}

# Or a function from audio to a track, a baseline, the path of a model, or a list of models as seeds.
my tracker: "examples/ideas.py:strongest_partial"
pYIN: pYIN
Praat: Praat
PESTO: PESTO
SwiftF0: SwiftF0
bundled: bundled
