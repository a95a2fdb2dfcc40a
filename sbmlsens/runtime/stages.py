"""The stages of a pilot. Each has random streams of its own; trials and searches also take the next few numbers."""

SCOUT, SURVEY, TRIAL = range(3)
GLANCE, STATE_SURVEY, STATE_CHECK, STATE_TRIAL = range(100, 104)
BULK, SEARCH, CLOSER_SEARCH, SPLITTING_TRIAL, DRAW_TAILS = range(200, 250, 10)
CHECK, STEP_TRIAL = range(300, 302)  # of an approximation
EQUILIBRATION, SETTLING, EXTENT, CENTRES, PATH_WORK, SIZING = BEFORE_THE_PILOT = range(400, 406)
CELLS, SCORES, MEANS = range(501, 504)  # of inference
