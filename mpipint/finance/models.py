"""Market models. Rates, yields and volatilities are continuous, per year, and fractions."""

import warnings
from collections.abc import Sequence, Sized
from dataclasses import InitVar, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from mpipint import checks, dates
from mpipint.errors import InputError
from mpipint.finance import correlation, curve, ranges
from mpipint.finance.contract import Contract
from mpipint.finance.curve import Curve, Term
from mpipint.finance.ranges import Dividends

QUANTO = "foreign_rate", "fx_vol", "fx_rho"
MOST_ASSETS = 4


@dataclass(frozen=True, kw_only=True)
class Model:
    """What all models have."""

    name: ClassVar[str]

    if TYPE_CHECKING:  # each is a field in some models, and a property in the others

        @property
        def spot(self) -> float: ...
        @property
        def spots(self) -> Sequence[float]: ...
        @property
        def rate(self) -> Term: ...

    @property
    def yields(self) -> Sequence[Term]:
        raise NotImplementedError

    @property
    def variables(self) -> int:
        """How many state variables have a delta."""
        return len(self.spots)

    @property
    def dividends(self) -> Dividends:
        """The cash dividends. A model without that field has none."""
        return getattr(self, "cash_dividends", ())

    @property
    def proportional_payouts(self) -> Dividends:
        return getattr(self, "proportional_dividends", ())

    @property
    def is_quanto(self) -> bool:
        return getattr(self, "fx_vol", None) is not None

    @property
    def growth_rate(self) -> Term:
        """The interest rate in the asset's own currency."""
        foreign: Term | None = getattr(self, "foreign_rate", None)
        return self.rate if foreign is None else foreign

    @property
    def is_homogeneous(self) -> bool:
        """Whether a price scales with the spot and the strike together."""
        return not self.dividends

    @property
    def curves(self) -> list[Curve]:
        terms = self.rate, *self.yields, getattr(self, "vol", 0.0), self.growth_rate
        return [term for term in terms if isinstance(term, Curve)]

    @property
    def knots(self) -> set[float]:
        """The times at which a curve changes."""
        return {time for term in self.curves for time in curve.knots(term)}

    def parameter(self, name: str) -> Term:
        return getattr(self, name)

    def shifted(self, name: str, by: float) -> Self:
        term: Any = curve.shifted(self.parameter(name), by)
        return replace(self, **{name: term})

    def with_spot(self, spot: float) -> Self:
        """The same dynamics from another price of the asset."""
        changes: dict[str, Any] = {"spot": spot}
        return replace(self, **changes)

    def until(self, maturity: float) -> Self:
        """The model as a result keeps it."""
        return self

    @property
    def underlyings(self) -> tuple[str, ...]:
        """Those that a contract may have."""
        return ("",)

    def check(self, contract: Contract) -> None:
        """Refuse a contract on other assets than the model's."""
        assets = len(self.spots)
        prefixes = self.underlyings
        if contract.underlying not in prefixes:
            kinds = "-, ".join(prefixes[:-1])
            allowed = f"a {kinds}- or {prefixes[-1]}- put or call" if kinds else "put or call"
            where = f" on {assets} assets" if isinstance(self, MultiAsset) else ""
            raise InputError(
                f"must be {allowed} under the {self.name} model{where}, not {contract.payoff}",
                "payoff",
            )
        if contract.weights and len(contract.weights) != assets:
            raise InputError(f"must be one for each of the {assets} assets", "weights")


@dataclass(frozen=True, kw_only=True)
class _ByName(Model):
    """A model with a field for each number. The rates and yields may be curves."""

    spot: float
    rate: Term
    valuation_date: InitVar[dates.Moment] = None
    _counted_from: InitVar[dates.Moment] = None
    """The valuation date of the model that `dataclasses.replace` is copying."""

    def __post_init__(self, valuation_date: dates.Moment, _counted_from: dates.Moment) -> None:
        for field in fields(self):
            name = field.name
            value = getattr(self, field.name)
            if field.type is Dividends:
                given, value = value, ranges.checked_dividends(name, value, valuation_date)
                if value and isinstance(given, tuple) and given == value:
                    dates.check_unmoved(_counted_from, valuation_date, name)
            elif name in ranges.RANGES or name.endswith("2"):
                may_be_curve = field.type is Term or name == "foreign_rate"
                if value is not None or name not in QUANTO:
                    value = ranges.checked(name, name.removesuffix("2"), value, may_be_curve)
            checks.store(self, **{name: value})
        dates.remember(self, valuation_date)
        dates.remember(self, valuation_date, "_counted_from")

    @property
    def spots(self) -> tuple[float, ...]:
        return (self.spot,)


@dataclass(frozen=True, kw_only=True)
class Black(_ByName):
    """dF = σ F dW, for a futures price that is given as `spot`. `vol` may be a curve."""

    vol: Term
    name = "black"

    @property
    def yields(self) -> tuple[Term, ...]:
        """A futures price has no drift, like an asset that yields the rate."""
        return (self.rate,)


@dataclass(frozen=True, kw_only=True)
class OneAsset(_ByName):
    """What all models of one asset have. With a `valuation_date`, any time may be a date.

    cash_dividends: (time, amount) pairs. The spot drops by the amount, but not below 0.
    proportional_dividends: (time, fraction) pairs. The spot drops by that part of itself.
    foreign_rate, fx_vol, fx_rho: for a quanto, the rate in the asset's own currency, and the
        exchange rate's volatility and its correlation with the asset.
    """

    dividend_yield: Term = 0.0
    cash_dividends: Dividends = ()
    proportional_dividends: Dividends = ()
    foreign_rate: Term | None = None
    fx_vol: float | None = None
    fx_rho: float | None = None

    def __post_init__(self, valuation_date: dates.Moment, _counted_from: dates.Moment) -> None:
        super().__post_init__(valuation_date, _counted_from)
        lacking = [name for name in QUANTO if getattr(self, name) is None]
        if 0 < len(lacking) < len(QUANTO):
            raise InputError(f"is missing: a quanto needs all of {', '.join(QUANTO)}", lacking[0])
        if any(fraction >= 1 for _, fraction in self.proportional_dividends):
            raise InputError("must be fractions below 1, such as 0.01", "proportional_dividends")

    @property
    def yields(self) -> tuple[Term, ...]:
        return (self.dividend_yield,)


@dataclass(frozen=True, kw_only=True)
class BlackScholes(OneAsset):
    """dS = (r − q) S dt + σ S dW. `vol` may be a curve. `OneAsset` has the other fields."""

    vol: Term
    name = "bs"


@dataclass(frozen=True, kw_only=True)
class Heston(OneAsset):
    """dS = (r − q) S dt + √v S dW, dv = κ (η − v) dt + ξ √v dZ, v(0) = v0, dW dZ = ρ dt."""

    v0: float
    kappa: float
    eta: float
    xi: float
    rho: float
    name = "heston"

    @property
    def variables(self) -> int:
        return 2


@dataclass(frozen=True, kw_only=True)
class NormalJumps(OneAsset):
    """`jump_rate` jumps a year. The logarithm of a jump's factor is normal, with the mean
    `jump_mean` and the standard deviation `jump_vol`. The drift makes up for their mean."""

    jump_rate: float
    jump_mean: float
    jump_vol: float


@dataclass(frozen=True, kw_only=True)
class ExponentialJumps(OneAsset):
    """`jump_rate` jumps a year, of which the part `jump_up_probability` go up. The logarithm of a
    jump's factor is exponential, with a decay for each side. The drift makes up for their mean."""

    jump_rate: float
    jump_up_probability: float
    jump_up_decay: float
    jump_down_decay: float


@dataclass(frozen=True, kw_only=True)
class Merton(NormalJumps):
    """`BlackScholes` with `NormalJumps`."""

    vol: Term
    name = "merton"


@dataclass(frozen=True, kw_only=True)
class Kou(ExponentialJumps):
    """`BlackScholes` with `ExponentialJumps`."""

    vol: Term
    name = "kou"


@dataclass(frozen=True, kw_only=True)
class Bates(NormalJumps, Heston):
    """`Heston` with `NormalJumps`."""

    name = "bates"


@dataclass(frozen=True, kw_only=True)
class CEV(OneAsset):
    """dS = (r − q) S dt + σ (S / spot)^(β − 1) S dW. A price of 0 stays 0."""

    vol: float
    beta: float
    name = "cev"

    @property
    def is_homogeneous(self) -> bool:
        return False

    def with_spot(self, spot: float) -> Self:
        vol = self.vol * (spot / self.spot) ** (self.beta - 1)
        with warnings.catch_warnings(action="ignore"):  # it is not the user's volatility
            return replace(self, spot=spot, vol=min(vol, ranges.RANGES["vol"][1]))


@dataclass(frozen=True, kw_only=True)
class LocalVol(OneAsset):
    """dS = (r − q) S dt + σ(t, S) S dW.

    vol_surface: a function of the time and the spot, which may take arrays. Or a table with the
        columns `time`, `spot` and `vol`, as a path, a mapping of arrays or a data frame. A table is
        interpolated linearly in the spot and in time, and is constant beyond its edges.
    """

    vol_surface: Any
    name = "local-vol"

    def __post_init__(self, valuation_date: dates.Moment, _counted_from: dates.Moment) -> None:
        from mpipint.finance.surface import surface_of  # it needs NumPy

        super().__post_init__(valuation_date, _counted_from)
        checks.store(self, vol_surface=surface_of(self.vol_surface, valuation_date))

    @property
    def is_homogeneous(self) -> bool:
        return False

    def parameter(self, name: str) -> Term:
        """`vol` is the lowest volatility at today's spot, and moves the whole surface."""
        return self.vol_surface.lowest_at(self.spot) if name == "vol" else getattr(self, name)

    def shifted(self, name: str, by: float) -> Self:
        if name != "vol":
            return super().shifted(name, by)
        return replace(self, vol_surface=self.vol_surface.shifted(by))

    def until(self, maturity: float) -> Self:
        return replace(self, vol_surface=self.vol_surface.sampled(self.spot, maturity))


@dataclass(frozen=True, kw_only=True)
class TwoAsset(_ByName):
    """Two Black-Scholes assets with constant volatilities and correlation `rho`."""

    vol: float
    spot2: float
    vol2: float
    rho: float
    dividend_yield: Term = 0.0
    dividend_yield2: Term = 0.0
    name = "two-asset"

    @property
    def spots(self) -> tuple[float, ...]:
        return self.spot, self.spot2

    @property
    def yields(self) -> tuple[Term, ...]:
        return self.dividend_yield, self.dividend_yield2

    @property
    def underlyings(self) -> tuple[str, ...]:
        return "spread", "basket", "min", "max"

    def check(self, contract: Contract) -> None:
        super().check(contract)
        for name, values in (("weights", contract.weights), ("strike", [contract.strike])):
            if contract.underlying == "basket" and min(values or ()) < 0:
                raise InputError(
                    "of a basket may be negative only under the multi-asset model", name
                )


@dataclass(frozen=True, kw_only=True)
class MultiAsset(Model):
    """Two to four Black-Scholes assets with constant volatilities.

    correlation: one number for all pairs, the upper triangle row by row, or the whole matrix. It is
        kept as the upper triangle. It may be singular.
    dividend_yields: each a number or a curve, as `rate` is. By default 0.
    """

    spots: Sequence[float]
    vols: Sequence[float]
    correlation: Any
    rate: Term
    dividend_yields: Sequence[Term] = ()
    name = "multi-asset"

    def __post_init__(self) -> None:
        spots = checks.numbers("spots", self.spots, *ranges.RANGES["spot"])
        if not 2 <= len(spots) <= MOST_ASSETS:
            why = "a grid for more would not fit in memory" if spots[1:] else "for one, use bs"
            raise InputError(
                f"must be those of 2 to {MOST_ASSETS} assets, not {len(spots)}; {why}", "spots"
            )
        none_given = isinstance(self.dividend_yields, Sized) and len(self.dividend_yields) == 0
        yields = [0.0] * len(spots) if none_given else self.dividend_yields
        checks.store(
            self,
            spots=spots,
            vols=ranges.one_each("vols", self.vols, len(spots), may_be_curve=False),
            correlation=correlation.checked(self.correlation, len(spots)),
            rate=ranges.checked("rate", "rate", self.rate, may_be_curve=True),
            dividend_yields=ranges.one_each(
                "dividend_yields", yields, len(spots), may_be_curve=True
            ),
        )

    @property
    def spot(self) -> float:
        return self.spots[0]

    @property
    def yields(self) -> Sequence[Term]:
        return self.dividend_yields

    @property
    def underlyings(self) -> tuple[str, ...]:
        any_number = "basket", "min", "max", "geometric"
        return ("spread", *any_number) if len(self.spots) == 2 else any_number

    def parameter(self, name: str) -> Term:
        """The volatilities go by the names vol, vol2, and so on."""
        return self.vols[_asset_of(name)] if name.startswith("vol") else getattr(self, name)

    def shifted(self, name: str, by: float) -> Self:
        if not name.startswith("vol"):
            return super().shifted(name, by)
        vols = list(self.vols)
        vols[_asset_of(name)] += by
        return replace(self, vols=vols)


MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        BlackScholes,
        Black,
        Heston,
        Merton,
        Kou,
        Bates,
        CEV,
        LocalVol,
        TwoAsset,
        MultiAsset,
    )
}


def _asset_of(vol: str) -> int:
    """The index that a name such as vol or vol2 stands for."""
    return int(vol.removeprefix("vol") or 1) - 1
