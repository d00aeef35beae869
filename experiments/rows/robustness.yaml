# make robustness INSTR=cello
the paper: {recipe: literal}
pure (ours): {recipe: pure}
bundled (ours, supervised): bundled
