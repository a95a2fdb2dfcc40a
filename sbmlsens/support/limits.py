"""Sizes past which input is refused at once. All are far above what published models need."""

FILE_BYTES = 100 * 2**20  # a file, and an archive's member once unpacked
ARCHIVE_MEMBERS = 10_000
XML_DEPTH = 400  # nested elements
XML_ELEMENTS = 3_000_000  # a reaction takes about 15
OPERANDS = 2_000  # of one MathML operator other than a sum; libsbml nests them, and would overflow its stack
FORMULA_CHARACTERS = 10_000
FORMULA_DEPTH = 100  # with functions and rules inlined; a run of sums or of products is one level
EXPRESSION_NODES = 200_000  # of one formula, with functions and rules inlined
NUMBER_BITS = 20_000  # of an exact fraction
SUBMODELS = 2_000  # instances, once flattened
REACTIONS = 100_000
TIMES = 10_000  # at which the outputs are read
SCAN_POINTS = 10_000
RANGES = 500  # parameters in one global sensitivity
TABLE_ROWS = 2_000_000  # of data that are read, and of a result
EVENTS_AT_ONE_INSTANT = 1_000  # more are taken for events that trigger each other without end
PENDING_EVENTS = 1_024  # of the delayed events that no kernel can execute, on one path
WAITING_PRODUCTS = 2**18  # firings of one delayed reaction or of any other event, on one path: 2 MB for each number
COUNT = 2.0**52  # molecules; past this a float no longer counts in ones
RATE_RULE_NODES = 20_000  # in the Taylor coefficients of rate rules that read each other
