"""Every keyword that we accept in tempo2's dialect, in groups that make sense together.

A star marks a value that may be fitted. Lines are parted by commas. EARLY and LATE stand for
two dates that have a TOA just before and just after them.

The values are far larger than real ones. A term that is taken at the barycentre's time instead of
the site's, or in TCB instead of TDB, must then be wrong by many times the tolerance.
"""


def _nodes(keyword, count):
    dates = (55050 + 1900 * n // (count - 1) for n in range(count))
    return ", ".join(f"{keyword} {mjd} {(-1) ** n * (3 + n)} 0" for n, mjd in enumerate(dates))


PLACES = {
    "equatorial": ("RAJ 17:13:49.53*, DECJ -17:47:37.5*", "PMRA 14.9*, PMDEC -23.9*"),
    "ecliptic": ("ELONG 256.6687*, ELAT 5.7004*", "PMELONG 15.2*, PMELAT -23.4*"),
    "lambda": ("LAMBDA 56.6687*, BETA -25.7004*", "PMLAMBDA 15.2*, PMBETA -23.4*"),
}
SCALES = {"TDB": "EPHVER 5, UNITS TDB", "TCB": "EPHVER 5"}
ALWAYS = (
    "PSRJ SIMULATED, F0 218.8118437960826*, F1 -4.08e-16*, PEPOCH 56000, DM 15.99*, EPHEM DE421"
)

# One choice is drawn from each of these, or none.
TIMING = {
    "spin": ["F2 3e-21*", "F2 3e-21*, F3 -2e-28*, F4 1e-35*"],
    "parallax": ["PX 9*"],
    "position epoch": ["POSEPOCH 55000"],
    "DM series": [
        "DMEPOCH 55500, DM1 3*",
        "DMEPOCH 55500, DM1 3*, DM2 -2*, DM3 1*",
        "DMEPOCH 55500, DM1 3*, DM2 -2*, DM_SERIES TAYLOR",
        "DMEPOCH 55500, DM1 3*, DM2 -2*, DM_SERIES POLY",
        "DM1 3*",
    ],
    "DM steps": [
        "DMX 6.5, DMX_0001 0.2*, DMXR1_0001 55300, DMXR2_0001 EARLY, "
        "DMX_0002 -0.1*, DMXR1_0002 LATE, DMXR2_0002 56800",
        f"DMMODEL DM 0, {_nodes('DMOFF', 5)}",
        f"DMMODEL 16.5 0, {_nodes('DMOFF', 5)}",
        f"DMMODEL DM*, {_nodes('DMOFF', 14)}, CONSTRAIN DMMODEL",
        f"DMMODEL DM*, {_nodes('_DM', 6)}, {_nodes('_CM', 12)}, CONSTRAIN DMMODEL",
    ],
    "wind": ["NE_SW 70*", "NE_SW 0", "SOLARN0 80", "NE1AU 60", "NE_SW 50, SWM 0"],
    "profile": ["FD1 2e-2*", "FD1 2e-2*, FD2 -1e-2*"],
    "profile jump": [
        "FDJUMP1 -f A 2e-2*",
        "FDJUMP1 -f A 2e-2*, FDJUMP2 -f A 1e-2*, FDJUMP_SCALE LINEAR",
        "FDJUMPDM -f B 1*",
    ],
    "planets": ["PLANET_SHAPIRO Y", "PLANET_SHAPIRO N", "PLANET_SHAPIRO -1"],
    "troposphere": ["CORRECT_TROPOSPHERE Y", "CORRECT_TROPOSPHERE N"],
    "time ephemeris": ["TIMEEPH FB90", "TIMEEPH IF99"],
    "dilation": ["DILATEFREQ N", "DILATEFREQ Y"],
    "rotation": ["T2CMETHOD IAU2000B"],
    "obliquity": ["ECL IERS2010", "ECL IERS2003"],
    "clock": ["CLK TT(TAI)", "CLK TT(BIPM2019)", "CLK TT(BIPM2013)", "CLK UNCORR"],
    "glitch": [
        "GLEP_1 LATE, GLF0_1 2e-5*, GLPH_1 0.1*",
        "GLEP_1 56200, GLF0_1 2e-4*, GLF1_1 -1e-13*, GLF2_1 1e-21*, GLF0D_1 1e-4*, GLTD_1 100*",
        "GLEP_1 55700, GLF0_1 3e-5*, GLEP_2 56400, GLF0_2 1e-5*",
    ],
    "jump": [
        "JUMP -f A 13.3*",
        "JUMP MJD EARLY LATE -2.2*",
        "JUMP FREQ 700 1400 1.1*",
        "JUMP NAME toa1 1.1*",
    ],
    "waves": [
        "WAVEEPOCH 55800, WAVE_OM 0.004, WAVE1 20 -10, WAVE2 10 30",
        "WAVE_OM 0.004, WAVE1 20 -10",
    ],
    "interpolation": [
        "SIFUNC 2 0, IFUNC1 55100 10 0, IFUNC2 56000 -20 0, IFUNC3 56900 30 0",
        "SIFUNC 0 0, IFUNC1 54900 1e-3 0, IFUNC2 56000 -2e-3 0, IFUNC3 57100 3e-3 0",
    ],
    "dip": [
        "EXPEP_1 EARLY, EXPPH_1 2e-3*, EXPTAU_1 60, EXPINDEX_1 -1.5",
        "EXPEP_1 LATE, EXPPH_1 2e-3*, EXPTAU_1 60",
    ],
    "reference": ["TZRMJD 56000.1, TZRFRQ 1400, TZRSITE pks"],
    "dates": ["START EARLY 1, FINISH LATE 1", "START 55300, FINISH 56800"],
    "records": ["NITS 1, NTOA 90, TRES 1.2, CHI2R 1.0 80, RM 12, TRACK 0, INFO -f"],
    "white noise": [
        "T2EFAC -f A 1.7, T2EQUAD -f A 0.9",
        "TNEF -f A 1.7, TNEQ -f A -6, TNEQ -f B -5.8",
        "TNGlobalEF 1.3, TNGlobalEQ -6",
        "TNGlobalEF 1.3, TNEF -f B 2",
    ],
    "epoch noise": ["TNECORR -f A 2", "ECORR -f B 2"],
    "red noise": [
        "TNRedAmp -12.6, TNRedGam 3.5, TNRedC 10",
        "TNRedAmp -12.6, TNRedGam 3.5, TNRedC 10, TNRedFLow -0.3",
        "TNRedAmp -12.6, TNRedGam 3.5",
        "RNAMP 0.05, RNIDX -3.5",
    ],
    "DM noise": ["TNDMAmp -11, TNDMGam 2.5, TNDMC 10"],
    "chromatic noise": ["TNChromAmp -13, TNChromGam 2.5, TNChromC 10, TNChromIdx 4"],
}

_NODE = "PB 1.5334494*, A1 1.897991*, TASC 56000.3*, EPS1 2e-6*, EPS2 -1e-6*"
_ELLIPSE = "PB 12.327171*, A1 9.23078*, T0 56003.2*, ECC 0.12*, OM 276.5*"
_SHAPIRO = "M2 2.5*, SINI 0.96*"
_DRIFTS = "PBDOT 4e-9*, XDOT 3e-11*"
_SKY = "M2 0.25*, KIN 72*, KOM 91*"
# Orbits with terms of another binary model.
LEFT_BEHIND = [
    f"BINARY BT, {_ELLIPSE}, M2 1.2, SINI 0.96, MTOT 2.6",
    f"BINARY DD, {_ELLIPSE}, M2 1.2, SINI 0.96, MTOT 2.6",
    f"BINARY DDS, {_ELLIPSE}, M2 1.2, SINI 0.96, MTOT 2.6",
    f"BINARY DDS, {_ELLIPSE}, M2 1.2, SINI 0.5, SHAPMAX 3",
    f"BINARY ELL1, {_NODE}, M2 0.25, SINI 0.96, MTOT 1.6",
]
BINARIES = [
    *(
        f"BINARY {model}, {_NODE}, {more}"
        for model in ("ELL1", "T2")
        for more in (
            "",
            _SHAPIRO,
            _DRIFTS,
            "PBDOT 4000*, A1DOT 30*",
            "EPS1DOT 1e-13*, EPS2DOT -2e-13*",
        )
    ),
    *(
        f"BINARY {model}, {_NODE}, {more}"
        for model in ("ELL1H", "T2")
        for more in (
            "H3 6e-7*",
            "H3 6e-7*, H4 4e-7*",
            "H3 6e-7*, H4 4e-7*, NHARM 7",
            "H3 6e-7*, STIG 0.8*",
        )
    ),
    "BINARY ELL1, PB 67.8251*, A1 32.3424*, TASC 56000.3*, EPS1 -7e-5*, EPS2 3e-4*",
    "BINARY ELL1, FB0 8.3387e-5*, FB1 3e-20*, FB2 -1e-27*, A1 0.03*, TASC 56000*, EPS1 0, EPS2 0",
    "BINARY ELL1, PB 0.1388*, FB1 3e-20*, A1 0.0348*, TASC 56000.3*, EPS1 0, EPS2 0",
    "BINARY ELL1, PB 0.1388*, FB1 3e-20*, PBDOT 3e-11, A1 0.0348*, TASC 56000.3*, EPS1 0, EPS2 0",
    f"BINARY ELL1, {_NODE}, OMDOT 10",
    f"BINARY ELL1, {_NODE}, M2 -0.25*, SINI 0.96",
    f"BINARY ELL1k, {_NODE}, OMDOT 10*",
    *(
        f"BINARY {model}, {_ELLIPSE}, {more}"
        for model in ("BT", "DD", "T2")
        for more in (
            "",
            _DRIFTS,
            "EDOT 2e-13*",
            "OMDOT 1*, GAMMA 1e-3",
            _SHAPIRO,
            "FB1 3e-22",
            "FB1 0, PBDOT 4e-12*",
            "XPBDOT 1e-11",
            "A0 1e-4, B0 2e-4",
            "DR 2e-4, DTH 3e-4",
        )
    ),
    f"BINARY BT, {_ELLIPSE.replace('ECC', 'E')}",
    *(
        f"BINARY {model}, PB 1.53*, A1 1.9*, T0 56000.1*, ECC 0, OM 156"
        for model in ("BT", "DD", "T2")
    ),
    "BINARY BT, PB 0.145672*, A1 0.0258*, T0 56000.1*",
    "BINARY BTX, FB0 8.3387e-5*, FB1 3e-20*, A1 0.0348*, T0 56000.3*, ECC 0, OM 0",
    f"BINARY DD, {_ELLIPSE}, M2 -0.25*, SINI 0.96",
    f"BINARY DDS, {_ELLIPSE}, M2 0.25*, SHAPMAX 3*",
    f"BINARY T2, {_ELLIPSE}, M2 0.25*, SHAPMAX 3*",
    *LEFT_BEHIND,
    f"BINARY DDH, {_ELLIPSE}, H3 6e-7*, STIG 0.8*",
    f"BINARY DDH, {_ELLIPSE}, H3 -2e-7*, STIG 0.5",
    f"BINARY T2, {_ELLIPSE}, H3 6e-7, STIG 0.8",
    f"BINARY DDGR, {_ELLIPSE}, M2 1.2*, MTOT 2.6*",
    f"BINARY T2, {_ELLIPSE}, M2 1.2, MTOT 2.6",
    f"BINARY DDK, {_ELLIPSE}, {_SKY}, PX 0.9",
    f"BINARY T2, {_ELLIPSE}, {_SKY}, SINI KIN, PX 0.9",
    f"BINARY T2, {_ELLIPSE}, {_SKY}, SINI KIN",
    f"BINARY T2, {_NODE}, {_SKY}, SINI KIN, PX 0.9",
    f"BINARY T2, {_ELLIPSE}, PB_2 98.2*, A1_2 0.0014*, T0_2 56020*, ECC_2 0.03*, OM_2 108*",
]

# Keywords of PINT's, which tempo2 skips or takes for something else.
FOREIGN = [
    "NE_SW 4, SWEPOCH 56000, NE_SW1 1",
    "T2CMETHOD TEMPO, CORRECT_TROPOSPHERE N",  # with the troposphere, its residuals are NaN
    "TEMPO1",
    "EPHVER 2",
    "PHOFF 0.1",
    "FDJUMP1 -f A 2e-5*, FDJUMPLOG N",
    "WXEPOCH 56000, WXFREQ_0001 0.001, WXSIN_0001 1e-5, WXCOS_0001 1e-5",
    "DMWXEPOCH 56000, DMWXFREQ_0001 0.001, DMWXSIN_0001 1e-3, DMWXCOS_0001 1e-3",
    "CM 1, TNChromIdx 4",
    "CM 0, TNChromIdx 4, CMX_0001 10, CMXR1_0001 55300, CMXR2_0001 55600",
    "SWXDM_0001 1e-3, SWXP_0001 2, SWXR1_0001 55300, SWXR2_0001 55900",
    "PWEP_1 56000, PWSTART_1 55800, PWSTOP_1 56200, PWPH_1 0.01, PWF0_1 0, PWF1_1 0",
    "DMJUMP -f A 1e-3, DMEFAC -f A 2, DMEQUAD -f A 1e-4",
    "TNRedAmp -12.6, TNRedGam 3.5, TNRedC 10, TNREDFLOG 3, TNREDFLOG_FACTOR 2",
    "TNRedAmp -12.6, TNRedGam 3.5, TNRedC 10, TNREDTSPAN 20",
    "TNSWAMP -7, TNSWGAM 2, TNSWC 10",
]
