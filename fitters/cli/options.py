"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from timing3body.errors import InputError

if TYPE_CHECKING:
    from fitters.inputs.options import LoadOptions
    from timing3body.parfile import ParFile

Par = Annotated[
    str, Argument(metavar="PAR", help="A par file, or a preset: b1257-1992, b1257-2003, j0337.")
]
Data = Annotated[
    Path, Argument(metavar="DATA", help="A TOA file, or a table of mjd, residual_us and error_us.")
]
Dynamics = Annotated[
    str | None,
    Option(metavar="NAME", help="keplerian, malhotra, series or nbody. Default: the par file's."),
]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on standard output.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write the results and plots here.")]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of the random numbers.")]
FitNoise = Annotated[bool, Option("--fit-noise", help="Fit EFAC, EQUAD and red noise too.")]
FalseAlarm = Annotated[float, Option(metavar="P", help="The false-alarm rate of a detection.")]
FixedSeed = Annotated[int, Option(metavar="N", help="Seed of the random numbers.")]
Trials = Annotated[int, Option(metavar="N", help="Check the result by N simulated fits.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Processes for the trials. Default: all cores.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
]

Sigma = Annotated[str | None, Option(metavar="TIME", help="The error of one TOA, such as 10us.")]
Cadence = Annotated[str | None, Option(metavar="TIME", help="The time between TOAs, such as 7d.")]
Span = Annotated[str | None, Option(metavar="TIME", help="How long to observe, such as 15yr.")]
Start = Annotated[
    str | None,
    Option(
        metavar="DATE",
        help="The first day: an MJD or YYYY-MM-DD. Default: after any DATA, else OSCEPOCH.",
    ),
]
Jitter = Annotated[str, Option(metavar="TIME", help="How far an epoch may stray, such as 2d.")]
Gap = Annotated[
    str, Option(metavar="TIME", help="A yearly gap around solar conjunction, such as 60d.")
]

CampaignFile = Annotated[
    Path | None, Option(metavar="TOML", help="Several telescopes or upgrades, from a file.")
]
RedAmplitude = Annotated[
    float | None, Option(metavar="LOG10", help="Red noise, as TNRedAmp. Default: the par file's.")
]
RedIndex = Annotated[float | None, Option(metavar="GAMMA", help="Its index, as TNRedGam.")]

Units = Annotated[str | None, Option(metavar="TDB|TCB", help="The par file's time scale.")]
Changes = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="LINE",
        help="Replace a line of the par file, as 'MPSR 1.4 1'. A keyword alone removes it.",
    ),
]
ThreeD = Annotated[bool, Option("--3d", help="Let the orbits be tilted: COPLANAR N.")]

Ephem = Annotated[
    str | None, Option(metavar="NAME", help="An ephemeris or a .bsp file. DE421 is built in.")
]
ClockDir = Annotated[Path | None, Option(metavar="DIR", help="A folder of clock files.")]
NoClock = Annotated[bool, Option("--no-clock", help="Skip all clock corrections.")]
Offline = Annotated[bool, Option("--offline", help="Download nothing, as TIMING3BODY_OFFLINE=1.")]
AlwaysOffline = Annotated[bool, Option("--offline", hidden=True)]
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor write prepared TOAs.")]
Sites = Annotated[
    list[str] | None,
    Option("--site", metavar="CODE=NAME", help="What a site code means, as j=wsrt."),
]
PulseNumbers = Annotated[
    Path | None, Option(metavar="FILE", help="Pulse numbers, one on a line for each TOA.")
]


def par_file(context: Context) -> "ParFile":
    from timing3body.parfile import read_par

    given = context.params
    changes = [*(given["changes"] or ()), *["COPLANAR N"] * given["three_d"]]
    return read_par(given["par"], units=given["units"], changes=changes)


def load_options(context: Context) -> "LoadOptions":
    """Those of the command's arguments that say how files are read."""
    given = context.params
    sites = {}
    for entry in given.get("sites") or ():
        code, _, sites[code] = entry.partition("=")
        if not code or not sites[code]:
            raise InputError(f"--site is {entry!r}; expected CODE=NAME, such as j=wsrt")
    return {
        "ephem": given.get("ephem"),
        "clock_dir": given.get("clock_dir"),
        "no_clock": given.get("no_clock", False),
        "offline": given.get("offline", False),
        "cache": not given.get("no_cache", False),
        "sites": sites,
        "pulse_numbers": given.get("pulse_numbers"),
    }
