"""The commands and flags of a TOA file: which are obeyed, ignored and refused."""

CUMULATIVE = ("TIME", "PHASE")
LEVELS = ("EFAC", "EQUAD", "EMIN", "EMAX", "EFLOOR", "ESET", "FMIN", "FMAX", "SIGMA", "GLOBAL_EFAC")
OBEYED_COMMANDS = (
    *CUMULATIVE,
    *LEVELS,
    *("FORMAT", "MODE", "INCLUDE", "JUMP", "INFO", "SKIP", "NOSKIP", "END", "EMAP"),
)
IGNORED_COMMANDS = ("TRACK", "PROFILE_DIR", "TOA", "TOAS")
REFUSED_COMMANDS = ("DITHER", "SIM", "PHA1", "PHA2", "ZAWGT", "SEARCH", "T2EFAC", "T2EQUAD")
COMMANDS = frozenset(OBEYED_COMMANDS + IGNORED_COMMANDS + REFUSED_COMMANDS)
# In tempo2 each file starts these afresh, and they end with it.
LOCAL = ("time", "efac", "equad", "efloor", "eset", "sigma", "emin", "emax", "fmin", "fmax")
SKIPPED_BY_PINT = ("MODE", "SIGMA", "EMAP")

OBEYED_FLAGS = ("to", "addsat", "padd", "phase", "pn", "pnadd", "dm", "dmo")
WIDEBAND_FLAGS = ("pp_dm", "pp_dme")  # these stay with their TOA, for --wideband
IGNORED_FLAGS = ("dme",)  # read only by the test of docs/files.md
REFUSED_FLAGS = ("radd", "telx", "tely", "telz", "clkcorr")
