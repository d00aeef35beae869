"""Constants that releases let people import. They steer nothing today."""

# Of the first release
ATTEMPTS, CPU_FRAMES, MOST_THREADS, BLOCK_SAMPLES, BEFORE_START = 4, 32, 4, 245_760, -1000.0
FFMPEG_SUFFIXES, UNKNOWN_LENGTH = {".m4a", ".aac", ".mp4"}, 2**63 - 1
EMPTY_SHARE, DRY_SHARE, PLAIN_TONE_EVERY, TAIL_FRAMES, SAMPLED_CLIPS = 0.04, 0.27, 25, 25, 24
PITCHED_FRAMES, ANY_FRAMES, VOICING_WINDOWS, EXCERPT_HOPS = 120, 24, 16, 320

# Of the second
FIRST_BUNDLED, DEEP_SHARE, SMALLEST_BEND = "bundled-1", 0.25, 80
SET_BEND_RANGE = ((101, 0), (100, 0), (6, 2), (38, 0), (101, 127), (100, 127))
OPTIONS, MAY_PAUSE = {"protocol_whitelist": "none"}, {"matroska", "flv"}
EXACT_LENGTH = {"aiff", "ape", "au", "caf", "flac", "mov", "ogg", "tta", "wv"}
SHORTEST_FRAMES = 5
DIP_DB, DIP_REACH_FRAMES = 7.0, 10
SOFT_DIP_DB, CALM_REACH_FRAMES = 3.0, 30
STRIKE_DB, STRIKE_FRAMES = 9.0, 4
SWING_FRAMES, SWING_SEMITONES = (5, 15), (0.3, 4.5)
SQUARENESS = 0.8
STEP_COST, DEAREST_FRAME, STEP_GRID = 3.0, 1.5, 0.125
STEADY_SEMITONES, STEADY_SHARE = 0.15, 0.55
LONGEST_SCOOP_FRAMES, LONGEST_SLIDE_FRAMES, LONGEST_SETTLING_FRAMES = 22, 9, 8
LEAST_TUNING_AGREEMENT = 0.3

# Of the third
LEARNING_CODE = ("networks", "scenes", "data", "training", "temporal")
LATEX_WORDS = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "→": r"$\rightarrow$"}
CAUTIOUS_INIT_SHARE = 0.9
WAITS_SECONDS = (1, 4, 16)
