# The figures of Bitra and Beigi (ICPRAM 2026), on MedleyDB and MDB-stem-synth. None of them is ours.
clips:
  columns: [train clips, train playing (s), test clips, test playing (s)]
  rows:
    clarinet: [9, 885.39, 8, 829.21]
    cello: [13, 2344.35, 11, 1816.80]
    double bass: [17, 2919.01, 14, 1722.81]
    electric bass: [63, 11398.80, 58, 9908.25]
    violin: [27, 6986.28, 14, 3619.81]
    total: [129, 24533.83, 105, 17896.88]
cross-corpus:
  columns: [RPA, RCA]
  rows:
    Medley → MDB: [95.84, 96.24]
    MDB → MDB: [96.54, 97.55]
    CREPE: [96.7, 97.0]
    DeepF0: [98.3, 98.4]
    SPICE: [89.1, "-"]
    DDSP-inv: [88.5, 89.6]
    PESTO v1: [94.6, 95.0]
    PESTO v2: [94.4, 95.0]
matrix: # a row was tested on, and a column trained on
  columns: [clarinet RPA, clarinet RCA, cello RPA, cello RCA, double bass RPA, double bass RCA,
    electric bass RPA, electric bass RCA, violin RPA, violin RCA]
  rows:
    clarinet: [94.29, 95.37, 94.31, 95.96, 80.61, 92.68, 96.88, 96.98, 94.69, 95.30]
    cello: [83.61, 86.62, 83.29, 91.15, 96.34, 96.65, 94.80, 95.23, 87.96, 90.26]
    double bass: [54.33, 60.45, 74.97, 82.62, 92.88, 93.44, 88.48, 89.68, 75.35, 81.22]
    electric bass: [47.22, 60.44, 60.68, 82.23, 89.59, 91.36, 86.22, 88.56, 59.69, 80.02]
    violin: [91.50, 95.37, 91.37, 96.65, 86.05, 91.39, 93.48, 93.85, 93.76, 96.07]
