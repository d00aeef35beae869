"""The paper, in its own order: data_module, augmentation, losses, pitch_module, e_step, reweighting, voicing_module.

`stages` runs them in turn. Each takes its replaceable parts from `seams`, and none imports our `departures`.
"""
