"""From site arrival times to the TOAs object that PINT's models take, in whole arrays."""

from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates.matrix_utilities import rotation_matrix
from astropy.table import Column, Table
from astropy.time import Time, TimeDelta
from astropy.utils import iers
from pint.observatory import Observatory, get_observatory
from pint.observatory.special_locations import BarycenterObs, GeocenterObs
from pint.observatory.topo_obs import TopoObs
from pint.pulsar_ecliptic import OBL
from pint.solar_system_ephemerides import objPosVel_wrt_SSB
from pint.toa import FlagDict, TOAs, all_planets

from fitters.inputs.options import Settings
from fitters.inputs.pint_side.clocks import Link, choose_timescale, clock_chain
from fitters.inputs.pint_side.ephemeris import Ephemeris, choose_ephemeris
from fitters.inputs.pint_side.session import network, quiet
from fitters.inputs.toas import RawTOAs
from timing3body.errors import InputError
from timing3body.numerics import Array
from timing3body.parfile import ParFile


@dataclass(frozen=True, eq=False)
class Frame:
    """The ephemeris and the clocks that tie a set of TOAs to the barycentre."""

    ephemeris: Ephemeris
    timescale: str
    planets: bool
    offline: bool
    sites: dict[str, Any]  # PINT's observatory for each code in the file
    clocks: dict[str, list[Link]]  # by code
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def choose_frame(par: ParFile, toas: RawTOAs, settings: Settings, *, planets: bool) -> Frame:
    notes: list[str] = []
    warnings: list[str] = []
    codes, first = np.unique(toas.site, return_index=True)
    sites = {code: _site(code, toas.where[row]) for code, row in zip(codes, first, strict=True)}
    ephemeris = choose_ephemeris(par, settings, notes)
    timescale = choose_timescale(par, settings, notes, warnings)
    with quiet(), network(offline=settings.is_offline):
        clocks = {
            code: clock_chain(site, timescale, settings, notes) for code, site in sites.items()
        }
    named = ", ".join(
        site.name if code.lower() == site.name else f"{site.name} ({code})"
        for code, site in sites.items()
    )
    notes.append(f"Ephemeris {ephemeris.name}, clock {timescale}, sites: {named}.")
    return Frame(ephemeris, timescale, planets, settings.is_offline, sites, clocks, notes, warnings)


def _site(code: str, where: str) -> Any:
    # Looked up here, because PINT would go on to ask astropy's list of sites on the network.
    known = {
        name
        for site, aliases in Observatory.names_and_aliases().items()
        for name in (site, *aliases)
    }
    site = get_observatory(code) if code.lower() in known else None
    if not isinstance(site, TopoObs | GeocenterObs | BarycenterObs):
        raise InputError(
            f"{where}: {str(code)!r} is no site on the ground that PINT knows; say which one it is "
            f"with --site {code}=NAME, such as gbt, arecibo, parkes or geocenter"
        )
    return site


def geometry(toas: RawTOAs, frame: Frame) -> dict[str, Array]:
    """PINT's columns: corrected times, and the positions (km) and velocities of the site."""
    first, last = frame.ephemeris.mjd_range()
    if (outside := np.flatnonzero((toas.mjd < first + 1) | (toas.mjd > last - 1))).size:
        raise InputError(
            f"{toas.where[outside[0]]}: MJD {toas.mjd[outside[0]]:.1f} lies outside the ephemeris "
            f"{frame.ephemeris.name} (MJD {first:.0f} to {last:.0f}); check the date, or "
            "pass --ephem"
        )
    columns: dict[str, Array] = {}
    with quiet(), network(offline=frame.offline), frame.ephemeris.in_use():
        for code in frame.sites:
            rows = np.flatnonzero(toas.site == code)
            for name, values in _site_geometry(toas, rows, code, frame).items():
                shape = (toas.day.size, *values.shape[1:])
                columns.setdefault(name, np.empty(shape, values.dtype))[rows] = values
    return columns


def _site_geometry(toas: RawTOAs, rows: Array, code: str, frame: Frame) -> dict[str, Array]:
    site, scale = frame.sites[code], frame.sites[code].timescale
    mjd, where = toas.mjd[rows], [toas.where[row] for row in rows]
    correction = toas.time_offset[rows]
    for link in frame.clocks[code]:
        correction = correction + link.evaluate(mjd, where, frame.warnings)
    time = Time(
        toas.day[rows],
        toas.fraction[rows],
        format="pulsar_mjd" if scale == "utc" else "mjd",
        scale=scale,
        location=site.earth_location_itrf(),
    )
    time = time + TimeDelta(correction * u.s)
    if isinstance(site, TopoObs):
        _check_earth_rotation(mjd, where)
    tdb = time.tdb
    observer = site.posvel(tdb, frame.ephemeris.name)
    columns = {
        "mjd_float": mjd + correction / 86400,
        "tdbld": tdb.mjd_long,
        "ssb_obs_pos": observer.pos.T.to_value(u.km),
        "ssb_obs_vel": observer.vel.T.to_value(u.km / u.s),
    }
    for body in ("sun", *(all_planets if frame.planets else ())):
        position = objPosVel_wrt_SSB(body, tdb, frame.ephemeris.name).pos - observer.pos
        columns[f"obs_{body}_pos"] = position.T.to_value(u.km)
    return columns


def _check_earth_rotation(mjd: Array, where: list[str]) -> None:
    """Past its table astropy holds UT1 still, which moves a site by up to a microsecond."""
    table = iers.earth_orientation_table.get()
    if (late := np.flatnonzero(mjd > table["MJD"][-1].value)).size:
        raise InputError(
            f"{where[late[0]]}: the Earth's rotation is not known for MJD {mjd[late[0]]:.1f}; "
            "upgrade astropy-iers-data, or use the site geocenter for dates in the future"
        )


def pint_toas(toas: RawTOAs, frame: Frame, columns: dict[str, Array]) -> Any:
    flags = np.empty(toas.day.size, object)
    for row, entries in enumerate(toas.flags):
        flags[row] = FlagDict.__new__(FlagDict)
        flags[row].store = {"name": str(toas.name[row]), **entries}
    codes, inverse = np.unique(toas.site, return_inverse=True)
    units = {"mjd_float": u.day, "tdbld": None, "ssb_obs_vel": u.km / u.s}
    # For ecliptic coordinates PINT would compute this itself, from whichever ephemeris is loaded.
    to_ecliptic = rotation_matrix(OBL["IERS2010"], "x")
    columns = {**columns, "ssb_obs_vel_ecl": columns["ssb_obs_vel"] @ to_ecliptic.T}
    units["ssb_obs_vel_ecl"] = u.km / u.s
    table = Table(
        [
            Column(np.arange(flags.size), "index"),
            Column(toas.error * 1e6, "error", unit=u.us),
            Column(toas.frequency, "freq", unit=u.MHz),
            Column(np.array([frame.sites[code].name for code in codes])[inverse], "obs"),
            Column(flags, "flags"),
            Column(np.zeros(flags.size), "delta_pulse_number"),
            *(Column(values, name, unit=units.get(name, u.km)) for name, values in columns.items()),
        ],
        meta={"ephem": frame.ephemeris.name},
    )
    # The constructor would copy each row's flags, so it gets none of the rows.
    with quiet():
        prepared = TOAs(toatable=table[:0])
    prepared.table, prepared.max_index = table, flags.size - 1
    prepared.ephem, prepared.planets = frame.ephemeris.name, frame.planets
    return prepared
