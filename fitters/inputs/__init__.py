"""From files, or PINT's objects, to a Dataset."""

from dataclasses import replace
from os import PathLike
from typing import Protocol, Unpack, runtime_checkable

from fitters.data.dataset import Dataset
from fitters.data.slips import screened
from fitters.data.stray_dates import checked_dates
from fitters.inputs.options import LoadOptions, Settings
from fitters.inputs.published_noise import NoiseLike, dataset_with_noise
from fitters.inputs.table.model import table_dataset
from fitters.inputs.table.reader import Table, is_table, read_table
from fitters.inputs.tim.reader import read_tim
from fitters.inputs.toas import SIMULATED_MARK, RawTOAs, input_files
from timing3body.errors import InputError
from timing3body.parfile import ParFile, ParLike, read_par

__all__ = ["SIMULATED_MARK", "PintTOAs", "dataset_from_toas", "input_files", "load"]


@runtime_checkable
class PintTOAs(Protocol):
    """A `pint.toa.TOAs`, known by one of its methods so that PINT need not be imported."""

    def apply_clock_corrections(self) -> None: ...


def load(
    par: ParLike,
    data: str | PathLike[str] | PintTOAs,
    *,
    noise: NoiseLike | None = None,
    **options: Unpack[LoadOptions],
) -> Dataset:
    """Read a timing model and its data.

    `par` is a par file, a preset, PINT's `TimingModel`, or anything else that `read_par` takes.
    `data` is PINT's `TOAs`, or the path of a TOA file or of a table of barycentric residuals. The
    `options` are those of `Settings`. Unless they say otherwise, PINT's `TOAs` keep their ephemeris
    and their clock corrections. `noise` is a noise dictionary for enterprise, or a file or a folder
    of those, as a timing array publishes them. It takes the place of the par file's noise.
    """
    settings = Settings(**options)
    par = read_par(par, dialect=settings.dialect)
    if isinstance(data, str | PathLike):
        if is_table(data):
            if settings.wideband:
                raise InputError(
                    f"{data}: --wideband needs TOAs with DM measurements (-pp_dm), and a table of "
                    "residuals has none; leave out --wideband"
                )
            return _with_dates_checked(par, noise, read_table(data), settings)
        toas = read_tim(data, settings, par)
    elif isinstance(data, PintTOAs):
        from fitters.inputs.pint_side.user_toas import read_pint_toas

        toas = read_pint_toas(data, settings, par)
        settings = replace(settings, ephem=settings.ephem or getattr(data, "ephem", None))
    else:
        raise InputError(
            "expected PINT's TOAs, or the path of a TOA file or a table; got "
            f"{type(data).__name__}. The model comes first, and the TOAs second"
        )
    return _with_dates_checked(par, noise, toas, settings)


def _with_dates_checked(
    par: ParFile, noise: NoiseLike | None, toas: RawTOAs | Table, settings: Settings
) -> Dataset:
    """A mistyped date would otherwise be blamed on the clocks, the ephemeris or the par file."""
    strays = checked_dates(toas.mjd, toas.where.__getitem__, observed=not toas.simulated)
    try:
        return _built(par, noise, replace(toas, warnings=(*toas.warnings, *strays)), settings)
    except InputError as error:
        if not strays:
            raise
        raise InputError(f"{error}. A stray date may be the cause: {strays[0][:-1]}") from None


def _built(
    par: ParFile, noise: NoiseLike | None, toas: RawTOAs | Table, settings: Settings
) -> Dataset:
    def build(par: ParFile, settings: Settings) -> Dataset:
        if isinstance(toas, Table):
            return table_dataset(par, toas)
        return dataset_from_toas(par, toas, settings)

    if noise is not None:
        return screened(dataset_with_noise(par, noise, toas, settings, build))
    if settings.noise_units:
        raise InputError("--noise-units is the unit of a noise dictionary; give one with --noise")
    return screened(build(par, settings))


def dataset_from_toas(par: ParFile, toas: RawTOAs, settings: Settings) -> Dataset:
    """Barycentre `toas` with PINT, under `par` and the ephemeris and clocks of `settings`."""
    from fitters.inputs.pint_side.timing import pint_dataset

    return pint_dataset(par, toas, settings)
