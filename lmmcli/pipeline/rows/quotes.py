"""The terms of quotes and of buckets, as they go into a result."""

from collections.abc import Iterable, Iterator

from lmmcli.calibration.quotes.comparison import QuoteFit
from lmmcli.market.vols.quotes import CapQuotes, QuoteName, Quotes, SwaptionQuotes
from lmmcli.pipeline.market_source import MarketSource
from lmmcli.results.fit import QuoteTerms
from lmmcli.results.greeks import BucketTerms
from lmmcli.risk.moves.buckets import Bucket


def fitted_quote_terms(quote: QuoteFit) -> QuoteTerms:
    if quote.kind == "swaption":
        return _terms(quote.name, expiry=quote.expiry, tenor=quote.tenor, strike=quote.offset)
    return _terms(quote.name, expiry=quote.expiry, strike=quote.strike)


def bucket_terms(buckets: Iterable[Bucket], sources: Iterable[MarketSource]) -> list[BucketTerms]:
    """The terms of each label. The exchange rate's buckets, and the model's own parameters, have no `quote`."""
    quote_terms: dict[QuoteName, QuoteTerms] = {}
    for source in sources:
        for currency in source.inputs.currencies.values():
            for quotes in currency.market.quotes.blocks().values():
                quote_terms.update(zip(quotes.names, _market_quote_terms(quotes), strict=True))

    by_label: dict[str, BucketTerms] = {}
    for bucket in buckets:
        quote = quote_terms.get(bucket.quote) if bucket.quote else None
        by_label[bucket.label] = BucketTerms(
            label=bucket.label,
            market=bucket.market,
            name=bucket.name,
            side=bucket.side,
            curve=bucket.curve,
            pillar=bucket.pillar,
            quote={**quote, "side": bucket.side} if quote else None,
        )
    return list(by_label.values())


def _market_quote_terms(quotes: Quotes) -> Iterator[QuoteTerms]:
    for place, name in enumerate(quotes.names):
        expiry = quotes.times[place]
        if isinstance(quotes, SwaptionQuotes):
            yield _terms(name, expiry=expiry, tenor=quotes.tenors[place], strike=quotes.offsets[place])
        elif isinstance(quotes, CapQuotes) and quotes.strikes is not None:
            yield _terms(name, expiry=expiry, strike=quotes.strikes[place])
        else:
            yield _terms(name, expiry=expiry)


def _terms(name: QuoteName, *, expiry: float, tenor: float = 0.0, strike: float = 0.0) -> QuoteTerms:
    return QuoteTerms(
        kind=name.kind,
        side=name.side,
        expiry=name.expiry,
        tenor=name.tenor,
        strike=name.strike,
        expiry_years=float(expiry),
        tenor_years=float(tenor),
        strike_rate=float(strike) if name.strike else 0.0,
    )
