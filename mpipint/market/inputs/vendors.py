"""What is known of vendors' tables, as data. Names are without their spaces and signs."""

NAMES = {
    "id": "id",
    "payoff": "payoff optiontype callput putcall cpflag cp right type side",
    "strike": "strike strikeprice exerciseprice",
    "maturity": "maturity timetomaturity timetoexpiry",
    "expiry": "expiry expiration expirationdate expirydate expiredate expdate exdate maturitydate",
    "days": "dte daystoexpiration daystoexpiry",
    "valuation_date": "valuationdate quotedatetime quotedate datadate datepulled asofdate "
    "asof tradedate date",
    "spot": "spot spotprice underlyinglast underlyingprice stockprice underlyingclose",
    "price": "price optionprice premium",
    "bid": "bid bidprice bestbid",
    "ask": "ask askprice bestask offer bestoffer",
    "last": "mid mark midpoint last lastprice lastsale settle settlement close",
    "symbol": "contractsymbol optionsymbol occsymbol optionroot contractname contract "
    "option symbol ticker",
    "underlying": "underlying underlyingsymbol root stock",
    "rate": "rate riskfreerate interestrate",
    "zero_rates": "zerorates",
    "dividend_yield": "dividendyield divyield",
    "cash_dividends": "cashdividends cashdividend",
    "proportional_dividends": "proportionaldividends proportionaldividend",
    "exercise": "exercise exercisestyle style",
    "exercise_times": "exercisetimes",
}
"""For each meaning, the names that have it. Of several in one table, the first wins."""
FURTHER_NAMES = {
    "payoff": "opttype optiontyp contracttype callorput putorcall optputcall instrumentclass",
    "strike": "strikepr strikepx optstrikepx",
    "expiry": "expirdate optionexpiration expirydt optexpiredt expirationtimestamp "
    "lasttradedateorcontractmonth exp",
    "days": "days daystomaturity",
    "valuation_date": "effectivedate pricedate quotereadtime timestamp",
    "valuation_time": "valuationtime quotetime quotereadtime quotetimehours",
    "settles_at_open": "settlesatopen amsettlement expirytod",
    "spot": "stockpriceclose underlyingvalue underlyinglastprice underlyingassetprice undprice "
    "optundlpx futuresprice",
    "bid": "bestbidprice bidpx pxbid",
    "ask": "bestaskprice askpx pxask",
    "last": "markprice meanprice midprice settleprice settlementprice settlepr ltp lasttradedprice "
    "pxlast",
    "symbol": "instrumentname optioncode contractid localsymbol",
    "implied_vol": "impliedvol impliedvolatility implvol implvolatility markiv midiv ivolmid iv",
    "vol": "vol volatility sigma",
}
"""These give way to the `NAMES` and to flags, so that adding one changes no table that was read."""
NESTED = {"payoff", "strike", "expiry", "exercise", "bid", "ask", "implied_vol"}
"""The meanings that a name keeps inside an object of JSON, as in `last_quote.bid`."""
NOT_IN_BOOKS = {"tradedate"}
"""In a chain this is the day of the quotes, but in a book the day that the option was bought."""
ALSO_EX_DIVIDEND = "exdate"
"""Some vendors' name for the expiry, and others' for the day of the next dividend."""

_ROOT = r"(?P<root>[A-Z\d][A-Z./\d]{0,5}?)"
_DAY = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_STRIKE = r"(?P<strike>\d{1,7}(?:\.\d{1,4})?)"
_RIGHT = "(?P<payoff>[CP])"
SYMBOLS = (
    rf"(?:O:|\.)?{_ROOT} *{_DAY}{_RIGHT}(?P<thousandths>\d{{8}})",  # OCC: XYZ251121C00092500
    rf"[.-]?{_ROOT}[ _]*{_DAY}{_RIGHT}{_STRIKE}",  # brokers: .XYZ251121C92.5
    rf"\$?{_ROOT}\|20{_DAY}\|{_STRIKE}W?{_RIGHT}",  # Barchart: XYZ|20251121|92.50C
    rf"(?P<root>[A-Z_]+)-(?P<day>\d\d?)(?P<month>[A-Z]{{3}})(?P<year>\d\d)-{_STRIKE}-{_RIGHT}",
)
"""The patterns of options' symbols. The last is Deribit's: BTC-26MAR21-48000-P."""
ADJUSTED_ROOT = r"[A-Z][A-Z./]*\d"
"""After a merger or an odd split, OCC adds a digit. Such an option is not on 100 shares."""
EUROPEAN_ROOTS = {"SPX", "SPXW", "XSP", "NDX", "NDXP", "RUT", "RUTW", "DJX", "XEO", "VIX", "VIXW"}
"""Index options of the US exchanges that cannot be exercised early."""
MORNING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
"""Those that settle at the open. Weekly ones, such as SPXW, mostly settle at the close."""
HOURS_OPEN = 6.5

WORDS = {
    ("exercise", "A"): "american",
    ("exercise", "E"): "european",
    ("payoff", "CE"): "call",
    ("payoff", "PE"): "put",
}
SETTLEMENT_PRICE = r"(.*\d)s"
STRIKE_AND_RIGHT = r"(.*\d) ?([CP])"
CONTRACTS = 0.01, 0.001
PRICE_SCALES = *CONTRACTS, "spot"
"""The units of vendors' prices: cents or whole contracts, and coins of the asset."""
PREAMBLE = {
    "spot": r"Last: *(\d+(?:\.\d+)?)()",
    "valuation_date": r"Date: *([A-Za-z]+ \d+, \d{4})( at [\d:]+(?: [AP]M)?)?.*",
}
"""Cells above the header, as in Cboe's files: the value, and any time of day."""
