"""The terms on which a product is called, restored and settled once it has been sold."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import Case, preset_of
from vppgen.case.filling import plant_kind
from vppgen.case.presets import (
    Activation,
    EnergyManagement,
    EnergyPay,
    FrequencyLaw,
    preset_named,
)
from vppgen.case.products import ExpectedPrices, Sale
from vppgen.case.references import CallSignal

_DIGITS_HZ = 9
_CONTINENTAL_FCR = "de-fcr"
_LEAST_MINUTES, _NOTICE_MINUTES = 15.0, 30.0


@dataclass(frozen=True)
class OperationTerms:
    called_by: Literal["frequency", "signal"] | None
    """None if the case has nothing that calls it."""
    law: FrequencyLaw | None
    """None if it follows a signal, or has no law at all."""
    signal: CallSignal
    least_minutes: float
    notice_minutes: float | None
    """None where the operators' own rule moves the baseline."""
    management: EnergyManagement | None
    """That rule, for a plant that it binds."""
    energy_pay: EnergyPay
    activation_price_per_mwh: ExpectedPrices
    penalty_factor: float


def operation_terms(case: Case, product: Sale) -> OperationTerms:
    """The product's own fields, and else its market's."""
    market, preset = _activation(case, product), preset_of(case, product)
    law = market.frequency if product.signal is None else None
    least_minutes = market.least_minutes
    # Only the markets of FCR fix that time themselves.
    if product.sustain_minutes is not None and not (preset and market.frequency):
        least_minutes = min(least_minutes, product.sustain_minutes)
    called_by: Literal["frequency", "signal"] | None = None
    if product.signal is not None:
        called_by = "signal"
    elif law and case.frequency:
        called_by = "frequency"
    is_exempt = preset is not None and plant_kind(case) in preset.exceptions
    has_price = product.activation_price_per_mwh is not None
    return OperationTerms(
        called_by,
        law,
        product.signal,
        least_minutes if product.least_minutes is None else product.least_minutes,
        market.notice_minutes if product.notice_minutes is None else product.notice_minutes,
        None if is_exempt else market.management,
        "paid" if has_price and market.energy_pay == "unpaid" else market.energy_pay,
        product.activation_price_per_mwh,
        product.penalty_factor,
    )


def _activation(case: Case, product: Sale) -> Activation:
    if preset := preset_of(case, product):
        # The presets within older answers say nothing of it.
        stated = preset.activation or preset_named(preset.name).activation
        assert stated is not None
        return stated
    is_fcr = product.direction == "symmetric" and case.frequency and product.signal is None
    continental = preset_named(_CONTINENTAL_FCR).activation
    return Activation(
        frequency=continental.frequency if is_fcr and continental else None,
        least_minutes=_LEAST_MINUTES,
        notice_minutes=_NOTICE_MINUTES,
        energy_pay="unpaid" if is_fcr else "paid",
    )


def share_called(law: FrequencyLaw, frequency_hz: Floats) -> Floats:
    """Of the upward award where positive, and of the downward one where negative. NaN stays."""
    up, down = (
        np.clip((frequency_hz - side.begins_hz) / (side.full_hz - side.begins_hz), 0, 1)
        * (abs(frequency_hz - side.begins_hz).round(_DIGITS_HZ) > law.dead_band_hz)
        for side in (law.up, law.down)
    )
    return np.asarray(up - down)
