"""The stages of a run before its samples. Each has random streams of its own, which its number picks.

Trials and searches also take the next few numbers.
"""

FIRST_SURVEY, SURVEY, TRIAL = range(3)  # of every pilot
STATE_SURVEY, STATE_CHECK, STATE_TRIAL = range(101, 104)  # of a guide that reads the state
BULK, SEARCH, CLOSER_SEARCH, SPLITTING_TRIAL, DRAW_TAILS = range(200, 250, 10)  # of rare events
CHECK, STEP_TRIAL = range(300, 302)  # of an approximation
SWINGS = 305  # of the finite difference for a delay
MOVED_PAIRS, CLOSE_PAIRS, TWIN_PAIRS, LOOKS = range(310, 314)  # of simultaneous differences
EQUILIBRATION, SETTLING, EXTENT, CENTRES, PATH_WORK, SIZING, RHYTHM, KNOTS = BEFORE_THE_PILOT = range(400, 408)
LEAP_TRIAL, EXACT_TRIAL = range(450, 452)  # of a simulation that chooses its paths
RANGES_TRIAL, OVER_RANGES = range(460, 462)  # of a global sensitivity
CELLS, SCORES, MEANS = range(501, 504)  # of inference
