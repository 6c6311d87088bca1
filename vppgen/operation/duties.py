"""What the awards ask of the plant in each step."""

from collections.abc import Collection, Sequence

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import products_of
from vppgen.case.operation import operation_terms
from vppgen.model.plant import Plant
from vppgen.operation.records import ALERT, AVAILABLE, CHECK, DOWN, NORMAL, UP, Duty

# So that a product with no time to ramp still moves the devices that have no ramp limit.
_INSTANT_MINUTES = 1e-12
_WAYS = {"up": [UP], "down": [DOWN], "symmetric": [UP, DOWN]}


class Duties:
    """`signalled` names the products that something calls. Only for those can the Nordic rule act,
    and only if the case gives them no notice."""

    def __init__(self, plant: Plant, awarded_kw: Floats, signalled: Collection[str] = ()) -> None:
        self.products = products = products_of(plant.case)
        self.terms = [operation_terms(plant.case, product) for product in products]
        self.rules = {
            at: terms.management
            for at, terms in enumerate(self.terms)
            if terms.management and terms.law and terms.notice_minutes is None
            if products[at].name in signalled
        }
        """The Nordic rule of each product that has one."""
        self.mean_s = max((rule.mean_seconds for rule in self.rules.values()), default=1.0)
        ramps = [product.ramp_minutes or _INSTANT_MINUTES for product in products]
        self.ramp_minutes, self.layers = np.unique(np.array(ramps, float), return_inverse=True)
        names, timeline = [product.name for product in products], plant.period.timeline
        self.sold_kw = np.zeros((timeline.steps, 2, len(products)))
        """Indexed [step, way, product]."""
        for lot, lot_kw in zip(plant.lots, awarded_kw, strict=True):
            steps = slice(lot.steps.start, lot.steps.stop)
            self.sold_kw[steps, _WAYS[lot.direction], names.index(lot.product.name)] += lot_kw
        period_minutes = 60 * timeline.step_hours * timeline.steps
        self._sustain_minutes = np.array(
            [
                period_minutes if each.sustain_minutes is None else each.sustain_minutes
                for each in products
            ]
        )
        self._known: dict[bytes, Duty] = {}

    def by_layer(self, by_product: Floats) -> Floats:
        return np.asarray(by_product @ np.eye(len(self.ramp_minutes))[self.layers])

    def kept_kw(self) -> Floats:
        """The power that trades must leave, as [step, way, layer]. Under the Nordic rule that is
        the extra too, as the shift needs it."""
        kept_kw = self.sold_kw.copy()
        for at in self.rules:
            product, sold_kw = self.products[at], self.sold_kw[:, :, at]
            opposite = 0.0 if product.direction == "symmetric" else product.opposite_share
            kept_kw[:, :, at] = product.power_ratio * sold_kw + opposite * sold_kw[:, ::-1]
        return self.by_layer(kept_kw)

    def at(self, step: int) -> Duty:
        if (key := self.sold_kw[step].tobytes()) not in self._known:
            self._known[key] = self._duty(self.sold_kw[step])
        return self._known[key]

    def _duty(self, sold_kw: Floats) -> Duty:
        checks, checked_kw = list[tuple[int, int, int, float]](), list[Floats]()

        def add(decides: int, way: int, while_on: int, minutes: Sequence[float]) -> None:
            """Calls of several lengths can be held together if, for each length, the plant can
            keep up for that long the mean power that they all ask within it."""
            lengths = np.array(minutes) * (sold_kw[way] > 0)
            for length in np.unique(lengths[lengths > 0]):
                checks.append((decides, way, while_on, length / 60))
                checked_kw.append(np.zeros(len(self.ramp_minutes)))
                checked_kw[-1][-1] = sold_kw[way] @ np.minimum(lengths / length, 1)

        for way in np.flatnonzero(sold_kw.any(axis=1)).tolist():
            checks.append((AVAILABLE, way, 0, 0.0))
            checked_kw.append(self.by_layer(sold_kw[way]))
            add(AVAILABLE, way, 0, [terms.least_minutes for terms in self.terms])
            for decides, state in ((NORMAL, "normal"), (ALERT, "alert")) if self.rules else ():
                for while_on, threshold in enumerate(("on_minutes", "off_minutes")):
                    minutes = np.zeros(len(self.products))
                    for at, rule in self.rules.items():
                        minutes[at] = getattr(getattr(rule, state), threshold)
                    add(decides, way, while_on, np.minimum(minutes, self._sustain_minutes).tolist())
        shift_kw = np.zeros(2)
        for at, rule in self.rules.items():
            shift_kw += rule.shift_share * sold_kw[::-1, at]
        weights = np.where(sold_kw.any(axis=1, keepdims=True), sold_kw, 1.0)
        return Duty(
            self.ramp_minutes,
            weights @ self._sustain_minutes / weights.sum(axis=1) / 60,
            np.array(checks, dtype=CHECK),
            np.array(checked_kw, dtype=float).reshape(len(checks), len(self.ramp_minutes)),
            shift_kw,
            float(self.mean_s),
            bool(self.rules),
        )
