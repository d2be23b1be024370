"""The keywords that a change may name, so that a slip is caught without importing PINT."""

import difflib
import re
from collections.abc import Iterable

from timing3body.parameters import PARAMETERS
from timing3body.parfile.lines import Line
from timing3body.parfile.orbit import SYSTEM_LINES, is_orbital

# PINT's names and aliases, as `stem` gives them.
_OF_PINT = """
    A A# A#DOT A#DOT# A#X B B# BETA BINARY CHI CHI#R CHROMGAUSS_CHROMIDX CHROMGAUSS_EPOCH
    CHROMGAUSS_FREF CHROMGAUSS_LOGAMP CHROMGAUSS_LOGSIG CHROMGAUSS_SIGN CLK CLOCK CM CMEPOCH
    CMWXCOS CMWXEPOCH CMWXFREQ CMWXSIN CMX CMXR# CORRECT_TROPOSPHERE DEC DECJ DILATEFREQ DM
    DMDATA DMEFAC DMEPOCH DMEQUAD DMJUMP DMRES DMWXCOS DMWXEPOCH DMWXFREQ DMWXSIN DMX DMXR# DR
    DTH DTHETA E ECC ECL ECORR EDOT EFAC ELAT ELONG EPHEM EPS EPS# EPS#DOT EQUAD EXPDIPAMP
    EXPDIPEP EXPDIPEPS EXPDIPFREF EXPDIPIDX EXPDIPTAU EXPEP EXPINDEX EXPPH EXPTAU F FB FD
    FD#JUMP FDJUMPDM FDJUMPLOG FINISH GAMMA GLEP GLF# GLF#D GLPH GLTD H IFUNC INFO JUMP K KIN
    KINIAU KOM KOMIAU LAMBDA LNEDOT M M# MP MTOT NE#AU NE_SW NHARMS NTOA OM OMDOT ORBWAVEC
    ORBWAVES ORBWAVE_EPOCH ORBWAVE_OM PB PBDOT PEPOCH PHOFF PLANET_SHAPIRO PMBETA PMDEC PMELAT
    PMELONG PMLAMBDA PMRA POSEPOCH PSR PSRB PSRJ PWEP PWF# PWPH PWSTART PWSTOP PX RA RAJ RM
    RNAMP RNIDX SHAPMAX SIFUNC SINI SOLARN START STIG STIGMA SWEPOCH SWM SWP SWXDM SWXP SWXR#
    T T# T#CMETHOD T#EFAC T#EQUAD T#X TASC TDSWDT TDSWINTERP_KIND TDSWKERNEL TDSWLOGELL
    TDSWLOGGAMP TDSWLOGP TDSWLOGSIG TDSWNODE TDSWNU TIMEEPH TNCHROMAMP TNCHROMC TNCHROMFLOG
    TNCHROMFLOG_FACTOR TNCHROMGAM TNCHROMIDX TNCHROMTSPAN TNDMAMP TNDMC TNDMFLOG
    TNDMFLOG_FACTOR TNDMGAM TNDMTSPAN TNECORR TNEF TNEQ TNREDAMP TNREDC TNREDFLOG
    TNREDFLOG_FACTOR TNREDGAM TNREDTSPAN TNSWAMP TNSWC TNSWFLOG TNSWFLOG_FACTOR TNSWGAM TRACK
    TRES TZRFRQ TZRMJD TZRSITE UNITS VARSIGMA VLBIAX VLBIAY VLBIAZ WAVE WAVEEPOCH WAVE_OM
    WXCOS WXEPOCH WXFREQ WXSIN X#DOT XDOT XOMDOT XPBDOT XR#
"""
_OF_OTHERS = """
    P PDOT EPHVER TEMPO MODE WEIGHT NDDM NITS NPRNT IBOOT PLAN TNREDFLOW TNGLOBALEF TNGLOBALEQ
    DM_SERIES NOTRACK TZRFREQ DMXEP DMXF# TNSUBTRACTRED TNSUBTRACTDM GAIN FDJUMP
    TNBANDNOISE TNGROUPNOISE POWERLAW EPOCHNOISE
"""
KNOWN = frozenset((*_OF_PINT.split(), *_OF_OTHERS.split()))


def stem(keyword: str) -> str:
    """`keyword` without its final index, and with # for any other number."""
    return re.sub(r"_?#$", "", re.sub(r"\d+", "#", keyword))


def check_change(change: Line, present: Iterable[str]) -> None:
    """Refuse a `change` whose keyword is neither known nor among those `present` in the file."""
    keyword, ours = change.keyword, {*present, *PARAMETERS, *SYSTEM_LINES}
    if keyword in ours or is_orbital(keyword) or stem(keyword) in KNOWN:
        return
    names = sorted(ours | {name for name in KNOWN if "#" not in name})
    swapped = [name for name in names if sorted(name) == sorted(keyword)]
    close = swapped or difflib.get_close_matches(keyword, names, 1)
    hint = f"did you mean {close[0]}?" if close else "check its spelling"
    raise change.error(f"{keyword} is not modelled by PINT or by timing3body; {hint}")
