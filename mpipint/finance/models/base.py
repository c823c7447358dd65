"""What all models have."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import InitVar, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from mpipint import checks, dates
from mpipint.errors import InputError
from mpipint.finance import curve, elements, parameters
from mpipint.finance.contract import BARRIERS, Contract
from mpipint.finance.curve import Curve, Term
from mpipint.finance.dynamics import Dynamics
from mpipint.finance.elements import Elementwise
from mpipint.finance.parameters import LARGEST_AMOUNT, Dividends

MOST_VARIABLES = 4
_ON_ONE_ASSET = "put or call, plain or digital,"


@dataclass(frozen=True, kw_only=True)
class Model(Elementwise):
    """A model needs a `name`, its parameters as fields, and `dynamics`. The rest has defaults."""

    name: ClassVar[str]
    vol_follows_spot: ClassVar[bool] = False
    """Whether a plain model's `vol` is the volatility at today's spot, and differs at another."""
    vol_names: ClassVar[tuple[str, ...]] = ("vol",)
    """The parameters that give the vegas."""

    if TYPE_CHECKING:  # each is a field in some models, and a property in the others

        @property
        def spot(self) -> float: ...
        @property
        def spots(self) -> Sequence[float]: ...
        @property
        def rate(self) -> Any: ...

    def take_arrays(self, declared: Mapping[str, parameters.Parameter]) -> dict[str, Any]:
        """Check the parameters that are arrays, and leave their first elements in their places."""
        arrays = {
            name: parameter.checked_array(name, getattr(self, name))
            for name, parameter in declared.items()
            if elements.is_array(getattr(self, name)) and parameter.is_number
        }
        checks.store(self, **{name: values.flat[0] for name, values in arrays.items()})
        return arrays

    def dynamics(self, time: float) -> Dynamics:
        """Those that hold while the curves have the values that they have at this time."""
        raise NotImplementedError

    def abrupt_changes(self, maturity: float) -> Sequence[float]:
        """The times at which dynamics that vary do so faster than time steps would notice."""
        return ()

    @property
    def state(self) -> Mapping[str, float]:
        """Today's value of each variable."""
        return self.dynamics(0).start

    @property
    def variables(self) -> int:
        """How many state variables have a delta."""
        return len(self.state)

    @property
    def is_positive(self) -> bool:
        """Whether the first variable stays at or above 0."""
        return True

    def size(self, maturity: float) -> float:
        """The size of the first variable, by which tolerances are measured."""
        return self.spot

    @property
    def yields(self) -> Sequence[Term]:
        return ()

    @property
    def dividends(self) -> Dividends:
        """The cash dividends. A model without that field has none."""
        return getattr(self, "cash_dividends", ())

    @property
    def proportional_payouts(self) -> Dividends:
        return getattr(self, "proportional_dividends", ())

    @property
    def growth_rate(self) -> Any:
        """The interest rate in the asset's own currency."""
        foreign = getattr(self, "foreign_rate", None)
        return self.rate if foreign is None else foreign

    @property
    def is_quanto(self) -> bool:
        return False

    @property
    def is_homogeneous(self) -> bool:
        """Whether a price is known to scale with the spot and the strike together."""
        return False

    @property
    def is_plain(self) -> bool:
        """Whether it is one asset with no more than curves, dividends, and a volatility that is
        `vol`, perhaps times a power `beta` of the price, or else a table `vol_surface`."""
        return False

    @property
    def curves(self) -> list[Curve]:
        return [term for term in vars(self).values() if isinstance(term, Curve)]

    @property
    def knots(self) -> set[float]:
        """The times at which a curve changes."""
        return {time for term in self.curves for time in curve.knots(term)}

    @property
    def vega_factor(self) -> float:
        """The derivative of the parameters `vol_names` by the volatility that vega is by."""
        return 1.0

    @property
    def volatility(self) -> float:
        """That which the first vega is by. Of a curve or a table it is the lowest at the spot."""
        term = self.parameter(self.vol_names[0])
        return min(term.values) if isinstance(term, Curve) else term

    def with_vol_moved(self, by: float) -> Self:
        """The caller must see to it that the `volatility` does not go below 0."""
        return self.moved(self.vol_names[0], None, by)

    def parameter(self, name: str) -> Term:
        return getattr(self, name)

    def shifted(self, name: str, by: float) -> Self:
        """With a number or a curve moved. Unlike `moved`, it checks the new model."""
        term: Any = curve.shifted(self.parameter(name), by)
        return replace(self, **{name: term})

    def moved(self, name: str, index: int | None, by: float) -> Self:
        """With a field moved, or an entry of a list. A built-in model is not checked again."""

        def shifted(value: Any) -> Any:
            return value.shifted(by) if hasattr(value, "shifted") else curve.shifted(value, by)

        model, value = copy(self), getattr(self, name)
        if index is not None:
            value = tuple(shifted(x) if k == index else x for k, x in enumerate(value))
        checks.store(model, **{name: shifted(value) if index is None else value})
        return model

    def with_spot(self, spot: float) -> Self:
        """The same dynamics from another price of the asset."""
        changes: dict[str, Any] = {"spot": spot}
        return replace(self, **changes)

    def until(self, maturity: float) -> Self:
        """The model as a result keeps it."""
        return self

    @property
    def underlyings(self) -> tuple[str, ...]:
        """Those that a put or a call may have."""
        return ("",)

    def check(self, contract: Contract) -> None:
        """Refuse a contract on other assets than the model's, or at prices that they never have."""
        assets, prefixes = len(self.spots), self.underlyings
        if isinstance(contract.payoff, str) and contract.underlying not in prefixes:
            kinds = "-, ".join(prefixes[:-1])
            allowed = f"a {kinds}- or {prefixes[-1]}- put or call" if kinds else _ON_ONE_ASSET
            where = f" on {assets} assets" if "geometric" in prefixes else ""
            raise InputError(
                f"must be {allowed} under the {self.name} model{where}, not {contract.payoff}"
                + (". In Python, a Payoff can be on any variables" if self.variables > 1 else ""),
                "payoff",
            )
        if contract.weights and len(contract.weights) != assets:
            raise InputError(f"must be one for each of the {assets} assets", "weights")
        if self.is_positive and not contract.underlying:
            checks.number("strike", contract.strike, 0, LARGEST_AMOUNT)
            for name in BARRIERS:
                if (level := getattr(contract, name)) is not None:
                    checks.number(name, level, 0, LARGEST_AMOUNT, above=True)


@dataclass(frozen=True, kw_only=True)
class Dated(Model):
    """A model whose fields are checked by their annotations. With a `valuation_date`, any time in
    them may be a date."""

    valuation_date: InitVar[dates.Moment] = None
    _counted_from: InitVar[dates.Moment] = None
    """The valuation date of the model that `dataclasses.replace` is copying."""

    def __post_init__(self, valuation_date: dates.Moment, _counted_from: dates.Moment) -> None:
        declared = parameters.declared(type(self))
        arrays = self.take_arrays({"rate": parameters.RATE} | declared)
        for name, parameter in declared.items():
            given = value = getattr(self, name)
            if name in arrays:
                continue
            if given is None and getattr(type(self), name, "needed") is None:
                continue
            if parameter.kind.endswith("pairs"):
                value = parameters.checked_dividends(name, given, valuation_date)
                if value and isinstance(given, tuple) and given == value:
                    dates.check_unmoved(_counted_from, valuation_date, name)
            elif parameter.kind == "surface":
                from mpipint.finance.surface import surface_of  # it needs NumPy

                value = surface_of(given, valuation_date, name)
            elif parameter.kind != "word":
                value = parameter.checked(name, given)
            checks.store(self, **{name: value})
        dates.remember(self, valuation_date)
        dates.remember(self, valuation_date, "_counted_from")
        if any(fraction >= 1 for _, fraction in self.proportional_payouts):
            raise InputError("must be fractions below 1, such as 0.01", "proportional_dividends")
        self.check_together()
        self.store_arrays(arrays)

    def check_together(self) -> None:
        """Refuse parameters that are each in their range, but do not go with each other."""

    @property
    def spots(self) -> tuple[float, ...]:
        return (self.spot,)
