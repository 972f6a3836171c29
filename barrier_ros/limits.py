"""Limits on input, set well above real use. docs/limits.md lists them."""

MAX_VARIABLES = 64
MAX_UNSAFE_SETS = 256
MAX_POLYGON_VERTICES = 1_000
MAX_FOOTPRINT_VERTICES = 64
MAX_MAP_CELLS = 50_000_000  # 350 m by 350 m at 5 cm
MIN_MAP_RESOLUTION = 1e-6
MAX_NAME_LENGTH = 200
MAX_CERTIFICATE_BYTES = 256 * 2**20

MAX_PROBLEM_BYTES = 1_000_000
MAX_PROBLEM_VALUES = 50_000  # with every alias written out
MAX_PROBLEM_NESTING = 16
MAX_YAML_ALIASES = 1_000

MAX_EXPRESSION_LENGTH = 4_000
MAX_EXPRESSION_DEPTH = 100
MAX_EXPRESSION_TEXT = 50_000  # all `where` expressions of a problem together

MAX_MAGNITUDE = 1e18
MIN_SECONDS = 1e-5  # of `horizon` and `max_gap`: ten times the tolerance on stamps
MAX_SECONDS = 1e7

MAX_SIMULATED_RUNS = 1_000_000

MAX_TABLE_BYTES = 512 * 2**20
MAX_TABLE_COLUMNS = 10_000
MAX_TABLE_ROWS = 5_000_000
MAX_TABLE_LINE_CHARS = 1_000_000
MAX_TABLE_RUNS = 200_000  # in one file

MAX_BAG_RECORD_BYTES = 2**30  # one message or chunk of a bag, once decompressed
MAX_BAG_METADATA_BYTES = 16 * 2**20  # metadata.yaml
MAX_DEFINITION_CHARS = 1_000_000  # a message definition with all the types that it uses
MAX_FIXED_ARRAY_ENTRIES = 2_000  # strings or messages in a fixed array of a definition
MAX_BAG_SAMPLES = 100_000_000  # in one bag
