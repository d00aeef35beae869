# make compare INSTR=cello DATA=generated ROWS=examples/rows.yaml
# A row's name, and then its settings. Each is trained once for each seed.
the paper: {recipe: literal}
without EM: {recipe: literal, em.enabled: false}
my update: {recipe: literal, em.update: "examples/ideas.py:shrink"}

# Or a baseline: pYIN, Praat, PESTO, SwiftF0, bundled, or the path of a model.
pYIN: pYIN
Praat: Praat
PESTO: PESTO
SwiftF0: SwiftF0
bundled: bundled
