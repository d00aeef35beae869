"""The paper, in its own order: data_module, augmentation, losses, pitch_module, e_step, reweighting, calibration,
voicing_module and synthesis. `stages` runs them in turn, and `parts` lists what can be replaced.
"""
