# make ablation INSTR=cello
with EM: {}
without EM: {em.enabled: false}
# A gate calls a frame voiced if it is within so many dB of its file's usual level.
gate at 10 dB: {em.enabled: false, gate: 10}
gate at 15 dB: {em.enabled: false, gate: 15}
gate at 20 dB: {em.enabled: false, gate: 20}
gate at 30 dB: {em.enabled: false, gate: 30}
bundled: bundled
