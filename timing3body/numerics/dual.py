"""A number with its derivatives by eight parameters, as one value inside a kernel.

It serves for formulas too long to differentiate by hand.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic, make_attribute_wrapper, models, overload, register_model

from timing3body.numerics.simd import LANES


class _DualType(types.Type):  # type: ignore[misc]
    pass


class _DualModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, [("value", types.float64), ("slopes", LANES)])


_DUAL = _DualType("Dual")
register_model(_DualType)(_DualModel)
make_attribute_wrapper(_DualType, "value", "value")
make_attribute_wrapper(_DualType, "slopes", "slopes")


def _dual(typing: Any, value: Any, slopes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = context.make_helper(builder, _DUAL)
        number.value, number.slopes = args
        return number._getvalue()

    return _DUAL(types.float64, LANES), generate


dual: Callable[[float, Any], Any] = intrinsic(_dual)


def _define(symbol: Any, left: Any, right: Any, formula: Callable[[Any, Any], Any]) -> None:
    options = {"forceinline": True, "_nrt": False}
    overload(symbol, jit_options=options, strict=False)(
        lambda a, b: formula if (a, b) == (left, right) else None
    )


_define(operator.add, _DUAL, _DUAL, lambda a, b: dual(a.value + b.value, a.slopes + b.slopes))
_define(operator.sub, _DUAL, _DUAL, lambda a, b: dual(a.value - b.value, a.slopes - b.slopes))
_define(operator.mul, types.float64, _DUAL, lambda a, b: dual(a * b.value, a * b.slopes))
_define(
    operator.mul,
    _DUAL,
    _DUAL,
    lambda a, b: dual(a.value * b.value, a.value * b.slopes + b.value * a.slopes),
)
