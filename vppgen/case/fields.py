"""Case format 1. Validation, the JSON schema and the field reference all come from here."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from vppgen.case.values import (
    Efficiency,
    Instant,
    NonNegative,
    Number,
    Positive,
    Profile,
    Record,
    Series,
    Share,
    Text,
)

FORMAT_VERSION = 1
DEVICE_TABLES = ("generators", "heat_pumps", "batteries", "ev_sessions")
ERROR_KINDS = ("load", "generation", "temperature", "price", "ev_no_show")


class Time(Record):
    """The clock that all lists of values follow."""

    start: Instant
    """When the first value of every list begins."""
    step_minutes: Positive
    """Length of a step."""
    timezone: Text | None = None
    """IANA name, such as `Europe/Zurich`. Needed only for times without an offset."""


class Product(Record):
    """The reserve product on offer."""

    direction: Literal["up", "down", "symmetric"]
    """`up` is more export on request, `down` is less, `symmetric` is both."""
    start: Instant
    """Start of delivery, on a step boundary."""
    duration_hours: Positive
    """Length of delivery, a whole number of steps."""
    ramp_minutes: NonNegative
    """Time allowed to reach full activation."""
    reliability: Annotated[float, Field(strict=True, gt=0, lt=1)]
    """Probability that the reserve is there: 0.999 for 99.9%."""
    sustain_minutes: NonNegative | None = None
    """How long stores must be able to hold full activation; none means the whole period."""


class Market(Record):
    """Energy prices, in the case's currency."""

    price_per_mwh: Series
    """Paid for export and charged for import at the coupling point."""
    tariff_per_mwh: Series = 0.0
    """Charged on each meter's net withdrawal. Not negative."""


class Normal(Record):
    """A normally distributed forecast error."""

    distribution: Literal["normal"]
    """Selects this distribution."""
    std: NonNegative
    """Standard deviation."""
    mean: Number = 0.0
    """Mean."""


class Uniform(Record):
    """A uniformly distributed forecast error."""

    distribution: Literal["uniform"]
    """Selects this distribution."""
    low: Number
    """Smallest value."""
    high: Number
    """Largest value."""


class StudentT(Record):
    """A forecast error with heavy tails. Give either `std` or `scale`."""

    distribution: Literal["student_t"]
    """Selects this distribution."""
    dof: Annotated[float, Field(strict=True, ge=1, le=1e6)]
    """Degrees of freedom: the fewer, the heavier the tails."""
    std: NonNegative | None = None
    """Standard deviation, which exists for more than 2 degrees of freedom."""
    scale: NonNegative | None = None
    """Factor on a standard t variable."""
    mean: Number = 0.0
    """Centre."""


class TruncatedNormal(Record):
    """A normally distributed forecast error that keeps within limits."""

    distribution: Literal["truncated_normal"]
    """Selects this distribution."""
    std: Positive
    """Standard deviation before the cut."""
    mean: Number = 0.0
    """Mean before the cut."""
    low: Number | None = None
    """Smallest value; none means no limit."""
    high: Number | None = None
    """Largest value; none means no limit."""


class Empirical(Record):
    """A forecast error that is distributed as past ones were."""

    distribution: Literal["empirical"]
    """Selects this distribution."""
    values: Profile
    """Past errors in any order, or a `file` of them with the options of a profile."""


Error: TypeAlias = Normal | Uniform | StudentT | TruncatedNormal | Empirical
Distribution = Annotated[Error, Field(discriminator="distribution")]


class Correlation(Record):
    """How errors move together, as a Gaussian copula. Each keeps its own distribution."""

    errors: tuple[Literal["load", "generation", "temperature", "price", "ev_no_show"], ...]
    """The matrix's rows and columns. All other errors are independent."""
    matrix: tuple[tuple[Number, ...], ...]
    """Symmetric and positive semidefinite, with ones on its diagonal."""


class Uncertainty(Record):
    """Forecast errors. Each acts on all devices and steps alike."""

    load: Distribution | None = None
    """Relative error e: every load is multiplied by max(0, 1 + e)."""
    generation: Distribution | None = None
    """Relative error e: capacity factors are multiplied by 1 + e and clipped to 0…1."""
    temperature: Distribution | None = None
    """Added to every ambient temperature, in K."""
    price: Distribution | None = None
    """Added to every market price, per MWh."""
    ev_no_show: Distribution | None = None
    """A share, clipped to 0…1: each EV session is absent independently with this probability."""
    correlation: Correlation | None = None
    """None means that they are independent."""


class ModelOptions(Record):
    """How the grid's limits enter the linear model."""

    flow_segments: Annotated[int, Field(strict=True, ge=3, le=360)] = 16
    """Sides of the polygon that stands for a rating's circle."""
    flow_polygon: Literal["inner", "outer"] = "inner"
    """`inner` never exceeds a rating; `outer`, the paper's, can at its corners."""
    rating_margin: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.0
    """Share of every rating that stays unused. `verify --ac` suggests one."""
    voltage_margin_pu: Annotated[float, Field(strict=True, ge=0, le=0.5)] = 0.0
    """Distance kept from every voltage limit. `verify --ac` suggests one."""


class Bus(Record):
    """A node of the grid."""

    id: Text
    """Unique among the buses."""
    nominal_kv: Annotated[float, Field(strict=True, ge=0.001, le=10_000)]
    """Nominal line-to-line voltage."""
    v_min_pu: NonNegative = 0.9
    """Lowest voltage allowed."""
    v_max_pu: Positive = 1.1
    """Highest voltage allowed."""
    x: Number | None = None
    """Position on a map, eastwards."""
    y: Number | None = None
    """Position on a map, northwards."""


class Branch(Record):
    """A line or transformer. It may point either way."""

    id: Text
    """Unique among the branches."""
    from_bus: Text
    """One end."""
    to_bus: Text
    """The other end."""
    r_ohm: NonNegative
    """Resistance, referred to the `to_bus` side."""
    x_ohm: Number
    """Reactance, referred to the `to_bus` side."""
    rating_kva: Positive | None = None
    """Largest apparent power; none means no limit."""
    ratio: Annotated[float, Field(strict=True, ge=0.01, le=100)] = 1.0
    """Off-nominal ratio: without load, the per-unit voltage at `from_bus` over that at `to_bus`."""


class Network(Record):
    """A radial grid below one point of common coupling (PCC)."""

    pcc_bus: Text
    """The bus where the plant meets the upstream grid."""
    pcc_voltage_pu: Positive = 1.0
    """The fixed voltage there. That bus's own limits do not apply."""
    buses: tuple[Bus, ...] = ()
    """The nodes."""
    branches: tuple[Branch, ...] = ()
    """Lines and transformers, which must join the buses into one tree."""


class Connected(Record):
    id: Text
    """Unique within its table."""
    bus: Text
    """Where it connects. Without a `network` this only names the meter."""
    meter: Text | None = None
    """The meter that it is behind; none means one named after its bus."""


class Load(Connected):
    """Demand that cannot be controlled."""

    p_kw: Number
    """Active power drawn."""
    q_kvar: Number = 0.0
    """Reactive power drawn."""
    profile: Series = 1.0
    """Factor on both."""


class Device(Connected):
    ramp_up_kw_per_min: NonNegative | None = None
    """How fast its own power can rise on activation; none means no limit."""
    ramp_down_kw_per_min: NonNegative | None = None
    """How fast its own power can fall on activation; none means no limit."""
    reactive_cost_per_mvarh: NonNegative = 0.0
    """Cost of reactive power in either direction."""


class Generator(Device):
    """A generator that can be curtailed, such as a solar roof. Its own power is its output."""

    p_nom_kw: NonNegative
    """Rated power."""
    q_nom_kvar: NonNegative = 0.0
    """Largest reactive power in either direction."""
    profile: Series = 1.0
    """Capacity factor, clipped to 0…1."""
    cost_per_mwh: Number = 0.0
    """Cost of output."""


class HeatPump(Device):
    """A heat pump and its building. Its own power is its consumption."""

    p_max_kw: NonNegative
    """Largest electric power."""
    p_min_kw: NonNegative = 0.0
    """Smallest electric power while it runs."""
    cop: Positive
    """Heat delivered per unit of electricity."""
    resistance_k_per_kw: Positive
    """Thermal resistance R of the building."""
    capacitance_kwh_per_k: Positive
    """Thermal capacitance C. R·C, in hours, must be at least one step."""
    t_min_c: Number
    """Lowest comfortable indoor temperature."""
    t_max_c: Number
    """Highest comfortable indoor temperature."""
    t_target_c: Number
    """Indoor temperature at the start and the end, within the comfort limits."""
    t_end_band_k: NonNegative = 0.0
    """How far above the target the period may end."""
    ambient_c: Series
    """Outdoor temperature."""
    q_min_kvar: Number = 0.0
    """Least reactive power drawn."""
    q_max_kvar: Number = 0.0
    """Most reactive power drawn."""
    discomfort_cost_per_kh: NonNegative = 0.0
    """Cost per kelvin and hour away from the target."""


class Storage(Device):
    capacity_kwh: Positive
    """Energy when full."""
    p_charge_kw: NonNegative
    """Largest charging power, on the grid side."""
    p_discharge_kw: NonNegative
    """Largest discharging power, on the grid side."""
    charge_efficiency: Efficiency = 0.95
    """Energy stored per energy drawn."""
    discharge_efficiency: Efficiency = 0.95
    """Energy delivered per energy released."""
    soc_initial: Share = 0.5
    """State of charge at the start. The two limits widen to include it."""
    soc_min: Share = 0.0
    """Lowest state of charge."""
    soc_max: Share = 1.0
    """Highest state of charge."""
    q_min_kvar: Number = 0.0
    """Least reactive power injected."""
    q_max_kvar: Number = 0.0
    """Most reactive power injected."""
    cost_per_mwh: Number = 0.0
    """Wear, on both charge and discharge."""


class Battery(Storage):
    """A battery, which ends the period as full as it began. Own power: discharge − charge."""


class EvSession(Storage):
    """One stay of a car at a charger. Own power: discharge − charge."""

    p_discharge_kw: NonNegative = 0.0
    """Largest discharging power; 0 for a car that cannot feed back."""
    arrival: Instant
    """When it is plugged in. Only steps wholly within the stay count."""
    departure: Instant
    """When it is unplugged."""
    min_charge_rate_per_h: NonNegative = 0.0
    """Share of the capacity that it must gain per hour plugged in, on average."""


TABLES: dict[str, type[Record]] = {
    "buses": Bus,
    "branches": Branch,
    "loads": Load,
    "generators": Generator,
    "heat_pumps": HeatPump,
    "batteries": Battery,
    "ev_sessions": EvSession,
}
SERIES_FIELDS = {"loads": "profile", "generators": "profile", "heat_pumps": "ambient_c"}


class Case(Record):
    """A virtual power plant and the reserve product that it wants to offer."""

    format_version: Annotated[int, Field(strict=True, ge=1, le=FORMAT_VERSION)]
    """The version of this format."""
    name: Text
    """Shown in summaries and reports."""
    currency: Text = "EUR"
    """The unit of all prices and costs."""
    time: Time
    """The clock."""
    product: Product
    """What is offered."""
    market: Market | None = None
    """Needed for costs and prices only."""
    uncertainty: Uncertainty = Uncertainty()
    """Forecast errors."""
    model: ModelOptions = ModelOptions()
    """Modelling choices."""
    profiles: dict[Text, Profile] = Field(default_factory=dict)
    """Named lists of values, one per step from `time.start`."""
    network: Network | None = None
    """The grid. Without it the plant is a pool with no grid limits."""
    loads: tuple[Load, ...] = ()
    """Fixed demand."""
    generators: tuple[Generator, ...] = ()
    """Solar roofs and other generators."""
    heat_pumps: tuple[HeatPump, ...] = ()
    """Heat pumps."""
    batteries: tuple[Battery, ...] = ()
    """Stationary batteries."""
    ev_sessions: tuple[EvSession, ...] = ()
    """Charging sessions."""


class Sample(Record):
    """One outcome of the forecast errors. The empty sample is the forecast."""

    load: Number = 0.0
    """Relative error of all loads."""
    generation: Number = 0.0
    """Relative error of all capacity factors."""
    temperature: Number = 0.0
    """Error of all ambient temperatures, in K."""
    price: Number = 0.0
    """Error of all market prices, per MWh."""
    absent_ev_sessions: tuple[Text, ...] = ()
    """Ids of the sessions that do not take place."""
