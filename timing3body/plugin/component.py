"""The PINT component."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from pint.models.pulsar_binary import PulsarBinary
from pint.models.timing_model import DelayComponent
from pint.utils import parse_time

from timing3body.dynamics import Delay
from timing3body.epochs import Epochs
from timing3body.errors import InputError
from timing3body.model import TOAModel
from timing3body.numerics import Array
from timing3body.parameters import PARAMETERS, SETTINGS, Role, role_of, stem
from timing3body.parfile.lines import Line
from timing3body.parfile.orbit import BINARY_NAME, read_system, value_texts
from timing3body.parfile.tempo_scale import as_written
from timing3body.plugin.anomalies import Anomalies
from timing3body.plugin.parameters import number, parameters
from timing3body.sky import Sky
from timing3body.system import System


class BinaryThreeBody(PulsarBinary):  # type: ignore[misc]
    """The delay of up to nine companions that perturb each other."""

    register = False  # the builder offers it to the par files that name it
    category = "pulsar_system"

    def __init__(self, suffixes: Sequence[str] = ("",)) -> None:
        # PulsarBinary's own constructor would add ORBWAVES and others that we do not model.
        DelayComponent.__init__(self)
        self.binary_model_name = BINARY_NAME
        for parameter in parameters(suffixes):
            self.add_param(parameter)
        self.delay_funcs_component += [self.binarymodel_delay]
        self.delay_deriv_wrt_prev_delay_funcs += [self.d_binary_delay_d_prev_delay]
        self._last: tuple[System, Array, tuple[str, ...], Delay] | None = None
        self._by_astrometry: tuple[Array, Array] | None = None
        self._anomalies = Anomalies(self)

    def add_missing(self, system: System) -> None:
        """Create the parameters that `system` has and the component lacks, such as FBn."""
        for keyword in system.keywords():
            if keyword not in self.params:
                name = stem(keyword)
                self.add_param(number(PARAMETERS[name], keyword.removeprefix(name)))
                self.register_deriv_funcs(self.d_binary_delay_d_xxxx, keyword)

    def setup(self) -> None:
        DelayComponent.setup(self)
        for name in self.params:
            if name != "OSCEPOCH" and getattr(self, name).units is not None:
                self.register_deriv_funcs(self.d_binary_delay_d_xxxx, name)
        if self._parent is not None and (sky := sky_of_model(self._parent)):
            self.deriv_funcs |= {name: [self.d_binary_delay_d_astrometry] for name in sky.keywords}

    def validate(self) -> None:
        if self.OSCEPOCH.value is None:
            # Written down, so that moving PEPOCH later does not move the orbits.
            self.OSCEPOCH.quantity = self._parent.PEPOCH.quantity
        self.toa_model()

    def toa_model(self) -> TOAModel:
        """The model that the parameters describe now."""
        lines = [
            Line(name, (_text(parameter), "0" if parameter.frozen else "1"))
            for name in self.params
            if (parameter := getattr(self, name)).value is not None
        ]
        system = read_system(lines, "timing model", [])
        if system.kopeikin:
            # PINT's fitters move one parameter at a time, so no node may carry another along.
            nodes = {"KOM" + companion.suffix for companion in system.companions}
            flagged = system.free | nodes if nodes & system.free else system.free
            system = replace(system, sky=sky_of_model(self._parent), free=flagged)
        return TOAModel(system)

    def set_system(self, system: System) -> None:
        """Take the values of a system with the same companions. Fit flags stay as they are."""
        self.add_missing(system)
        values: dict[str, Any] = {
            key: np.longdouble(text) for key, text in value_texts(system).items()
        }
        values |= {row.keyword: getattr(system, row.keyword.lower()) for row in SETTINGS}
        values["OSCEPOCH"] = np.longdouble(system.epoch)
        for name in self.params:
            if name in values:
                getattr(self, name).value = values[name]
            else:
                getattr(self, name)._quantity = None  # PINT's setter refuses to unset a value

    def binarymodel_delay(self, toas: Any, acc_delay: Any = None) -> Any:
        return self._evaluate(toas, acc_delay)[1].seconds * u.s

    def d_binary_delay_d_prev_delay(self, toas: Any, acc_delay: Any) -> Any:
        return -self._evaluate(toas, acc_delay)[1].rate * u.dimensionless_unscaled

    def d_binary_delay_d_xxxx(self, toas: Any, param: str, acc_delay: Any) -> Any:
        wrt, delay = self._evaluate(toas, acc_delay, param)
        return delay.jacobian[:, wrt.index(param)] * u.s / getattr(self, param).units

    def d_binary_delay_d_astrometry(self, toas: Any, param: str, acc_delay: Any) -> Any:
        """What KOPEIKIN Y adds to the derivative by a proper motion or by the parallax."""
        unit = u.s / getattr(self._parent, param).units
        if not self.KOPEIKIN.value:
            return np.zeros(len(toas)) * unit
        rate = self._evaluate(toas, acc_delay)[1].rate
        assert self._last is not None
        system, mjd = self._last[:2]
        if self._by_astrometry is None or self._by_astrometry[0] is not mjd:
            model, epochs = TOAModel(system), epochs_of(toas, mjd)
            self._by_astrometry = (
                mjd,
                model.sightline(epochs).by_astrometry(model.sky_offset(epochs)),
            )
        assert system.sky is not None
        return self._by_astrometry[1][:, system.sky.keywords.index(param)] * (1 - rate) * unit

    def _evaluate(
        self, toas: Any, acc_delay: Any, param: str | None = None
    ) -> tuple[tuple[str, ...], Delay]:
        """PINT asks column by column, so the last answer is kept."""
        if acc_delay is None:
            acc_delay = self._parent.delay(toas, type(self).__name__, include_last=False)
        mjd = np.asarray(toas.table["tdbld"]) - acc_delay.to_value(u.day)
        model = self.toa_model()
        if self._last is not None:
            system, times, wrt, delay = self._last
            if system == model.system and param in (None, *wrt) and np.array_equal(times, mjd):
                return wrt, delay
        wrt = tuple(dict.fromkeys([*model.free_parameters, param])) if param else ()
        model.warn_outside_range()
        self._last = model.system, mjd, wrt, model.evaluate(epochs_of(toas, mjd), wrt)
        return self._last[2:]

    @property
    def binary_instance(self) -> Anomalies:
        return self._anomalies

    def update_binary_object(self, toas: Any, acc_delay: Any = None) -> None:
        if toas is not None:
            self._anomalies.update_input(barycentric_toa=self._parent.get_barycentric_toas(toas))

    def pb(self, t: Any = None) -> tuple[Any, Any]:
        """The first companion's period, osculating at `t` or else at the epoch, and its error."""
        if t is None:
            return self.PB.quantity, self.PB.uncertainty
        time = parse_time(t, scale="tdb")
        period = self._anomalies.elements_at(time).pb.reshape(time.shape)
        return period * u.day, self.PB.uncertainty

    def change_binary_epoch(self, new_epoch: Any) -> None:
        """Move the first companion's T0 or TASC by whole periods, which changes no delay."""
        first = min(self.toa_model().system.companions, key=lambda companion: companion.suffix)
        if first.drifts:
            drifts = ", ".join(name for name in first.terms() if role_of(name) is Role.DRIFT)
            raise InputError(f"{drifts}: counted from T0 or TASC, which therefore cannot be moved")
        target = parse_time(new_epoch, scale="tdb", precision=9).tdb.mjd_long
        for name in ("T0", "TASC"):
            if (passage := getattr(self, name)).value is not None:
                passage.value += np.round((target - passage.value) / self.PB.value) * self.PB.value


class BinaryThreeBody2(BinaryThreeBody):
    """Our companions beside one of PINT's binaries, as BINARY2.

    Their delay is taken first, so it shifts the time at which PINT evaluates its own orbit.
    """

    register = False
    category = "pulsar_system_outer"
    binary_param_tag = "BINARY2"

    # The timing model takes a method from the first component that has it, which is this one.
    def pb(self, t: Any = None) -> Any:
        """The period of PINT's binary, and its error."""
        return self._inner().pb(t)

    def change_binary_epoch(self, new_epoch: Any) -> None:
        """Move the epoch of PINT's binary."""
        self._inner().change_binary_epoch(new_epoch)

    def _inner(self) -> Any:
        return next(c for c in self._parent.DelayComponent_list if c.category == "pulsar_system")


def our_component(model: Any) -> BinaryThreeBody | None:
    """The component of PINT's timing `model` that holds our companions, if there is one."""
    return next((c for c in model.components.values() if isinstance(c, BinaryThreeBody)), None)


def sky_of_model(model: Any) -> Sky | None:
    """The astrometry of PINT's timing `model`, if it has any."""
    ecliptic = "ELONG" in model
    names = ("ELONG", "ELAT", "PMELONG", "PMELAT") if ecliptic else ("RAJ", "DECJ", "PMRA", "PMDEC")
    if names[0] not in model or model[names[0]].value is None:
        return None
    epochs = (model[name].value for name in ("POSEPOCH", "PEPOCH") if name in model)
    return Sky(
        longitude=float(model[names[0]].quantity.to_value(u.deg)),
        latitude=float(model[names[1]].quantity.to_value(u.deg)),
        epoch=float(next((epoch for epoch in epochs if epoch is not None), 0.0)),
        motion_east=float(model[names[2]].value or 0.0),
        motion_north=float(model[names[3]].value or 0.0),
        parallax=float(model.PX.value or 0.0),
        ecliptic=ecliptic,
    )


def epochs_of(toas: Any, mjd: Array) -> Epochs:
    """PINT's TOAs as epochs, given their barycentric arrival times."""
    return Epochs(mjd, toas.table["ssb_obs_pos"].quantity.to_value(u.lsec))


def _text(parameter: Any) -> str:
    value = parameter.value
    if isinstance(value, bool | str):
        return str(value)
    return as_written(parameter.name, np.format_float_scientific(value))
