"""Limits on input, each well above real use. Past one, the input is refused before memory is taken."""

# Bytes in one input file.
FILE_BYTES = 32 * 2**20

# Bytes in an .xlsx workbook once it is unzipped.
UNZIPPED_BYTES = 128 * 2**20

# Levels of lists and mappings inside one another in a YAML file.
NESTING = 32

# Keys, values, lists and mappings in a YAML file, once its aliases are expanded.
YAML_NODES = 2_000_000

# Cells in one table, empty ones included.
TABLE_CELLS = 2_000_000

# Years in a tenor, or in a time given as a number.
YEARS = 200

# Forward rates in the model's grid.
RATES = 600

# Loadings in the model's table, which has one for each period, rate and factor: 1 GiB.
LOADINGS = 2**27

# Deals in one run.
DEALS = 100_000

# Simulated paths in one run.
PATHS = 2**30

# Paths that an exercise rule is fitted on; these are held in memory together.
TRAINING_PATHS = 2**21

# Dates in one schedule.
PERIODS = 20_000

# Dates in one exposure profile.
EXPOSURE_DATES = 2_000

# Periods of a deal that has `ends_when`.
ENDINGS = 2_000

# Characters in one formula.
FORMULA_CHARACTERS = 4_000

# Operations inside one another in a formula, once its names are written out.
FORMULA_DEPTH = 100

# Numbers, rates and operations in a formula, once its names are written out.
FORMULA_PARTS = 1_000

# Coupons of one leg, given by date, that each look back on those before.
LOOKING_BACK = 8
