"""An FpML document: its parties, and each trade's product as seen from our side."""

from datetime import date

from lmmcli.files.confirmations import deals, rights
from lmmcli.files.confirmations.elements import Node
from lmmcli.files.confirmations.fpml import exercise, names
from lmmcli.files.confirmations.fpml.cashflows import check_events
from lmmcli.files.confirmations.fpml.dates import adjustable, adjusted, compare, expect_reference, listed
from lmmcli.files.confirmations.fpml.rates import Index, fixing_terms
from lmmcli.files.confirmations.fpml.streams import known_amounts, stream
from lmmcli.files.confirmations.schedules import Keys
from lmmcli.files.confirmations.streams import Payment, Percent, Stream
from lmmcli.parsing.values import quoted

_ROLES = ("payerPartyReference", "receiverPartyReference", "buyerPartyReference", "sellerPartyReference")


class Confirmation:
    descriptive = names.DESCRIPTIVE
    refused = names.REFUSED

    def __init__(self, root: Node, namespace: str, party: str | None) -> None:
        if "FpML-5" not in namespace:
            raise root.refused(f"only FpML 5 is read, and this is {namespace}")
        self.trades = root.all("trade")
        others = (child for child in root.children if child.name != "trade")
        self.problems = [problem for child in others for problem in child.unread(names.DESCRIPTIVE)]
        if not self.trades:
            held = f", but {self.problems[0].key[0]}" if self.problems else ""
            raise root.refused(f"this FpML holds no trade{held}; give a confirmation")
        self._us = _our_parties(root, party)
        self._counterparty: Node | None = None

    def label(self, trade: Node, labels: Keys) -> None:
        """The id is the one that we gave the trade, if we gave one."""
        identifiers = trade.all("tradeHeader/partyTradeIdentifier")
        references = [(each.find("partyReference"), each) for each in identifiers]
        ours = [each for reference, each in references if reference and reference.target() in self._us]
        ids = [node for each in (*ours, *identifiers) for node in each.walk() if node.name == "tradeId"]
        if ids:
            labels["id"] = ids[0].text()
        parties = (node.target() for node in trade.walk() if node.name in _ROLES)
        self._counterparty = next((party for party in parties if party not in self._us), None)
        if self._counterparty:
            labels["counterparty"] = _spellings(self._counterparty)[-1]

    def terms(self, trade: Node) -> Keys:
        for payment in trade.all("otherPartyPayment"):
            payment.leave_out("a payment to or from a third party is no part of the price")
        if collateral := trade.find("collateral"):
            collateral.leave_out("collateral is no part of the price; for exposure, give it in the credit file")
        products = {
            "swap": self._swap,
            "swaption": self._swaption,
            "capFloor": self._cap,
            "fra": self._fra,
            "bulletPayment": self._bullet,
        }
        for name, read in products.items():
            if product := trade.find(name):
                return read(product)
        unread = [child for child in trade.children if not child.is_read and child.name not in names.DESCRIPTIVE]
        raise next(iter(unread), trade).refused(f"this is no product that lmm reads; it reads {', '.join(products)}")

    def _sign(self, node: Node, gives: str = "payer", takes: str = "receiver") -> int:
        """One if we are the receiver or the buyer, and minus one if we are the other party."""
        giver, taker = (node.need(f"{role}PartyReference").target() for role in (gives, takes))
        if (giver in self._us) == (taker in self._us) or self._counterparty not in (giver, taker):
            between = " and ".join(_spellings(party)[0] for party in (giver, taker))
            raise node.refused(f"this is between {between}, and not between us and one counterparty; check --party")
        return 1 if taker in self._us else -1

    def _payment(self, node: Node) -> Payment:
        money = node.need("paymentAmount")
        day = adjusted(node.find("paymentDate") or node.find("adjustedPaymentDate") or node.need("paymentDate"))
        compare(node.find("adjustedPaymentDate"), day)
        return Payment(node, day, self._sign(node) * money.need("amount").number(), money.need("currency").text())

    def _payments(self, product: Node) -> list[Payment]:
        if provision := product.find("earlyTerminationProvision"):
            provision.leave_out("a break at market value changes no price, but it would shorten the exposure")
        return [self._payment(node) for name in ("premium", "additionalPayment") for node in product.all(name)]

    def _streams(self, swap: Node, new_end: date | None = None) -> tuple[list[Stream], list[Payment]]:
        """The legs, and the payments of any stream that states its amounts."""
        streams = []
        payments = []
        for node in swap.all("swapStream") or [swap.need("swapStream")]:
            pays = self._sign(node) < 0
            if (known := known_amounts(node, pays)) is None:
                streams.append(stream(node, pays, new_end))
            else:
                payments += known
        return streams, payments

    def _option_streams(self, swap: Node, new_end: date | None = None) -> list[Stream]:
        streams, known = self._streams(swap, new_end)
        if known:
            raise known[0].node.refused("an option on a stream of known amounts is not supported")
        return streams

    def _swap(self, swap: Node) -> Keys:
        payments = self._payments(swap)
        cancel, extend = swap.find("cancelableProvision"), swap.find("extendibleProvision")
        if cancel and extend:
            raise extend.refused("a right to extend together with a right to cancel is not modelled")
        if extend:
            return self._extendible(swap, extend, payments)
        if cancel is None:
            streams, known = self._streams(swap)
            return deals.swap(swap, streams, [*payments, *known])
        streams = self._option_streams(swap)
        if fee := cancel.find("initialFee"):
            payments.append(self._payment(fee))
        right = exercise.right(cancel, self._sign(cancel, "seller", "buyer"), streams, self._sign)
        return rights.cancellable(streams, right, payments)

    def _extendible(self, swap: Node, provision: Node, payments: list[Payment]) -> Keys:
        """Not to extend a swap is to cancel the longer one, on the day on which it would have ended."""
        option = exercise.exercise_of(provision)
        short = self._option_streams(swap)
        decisions = exercise.decisions_of(option, short)
        check_events(provision, decisions)
        given = option.need("relevantUnderlyingDate/adjustableDates")
        ends = listed(given)
        if option.name == "americanExercise":  # to extend early gains nothing
            decisions = decisions[-1:]
        if len(ends) != len(decisions):
            raise given.refused("give the new end of the swap for each exercise", "bad-value")
        last = given.all("unadjustedDate")[-1].day() if given.all("unadjustedDate") else ends[-1]
        effects = [rights.lead_of(short).layout.days[-1], *ends[:-1]]
        right = rights.Right(option, self._sign(provision, "seller", "buyer"), decisions, effects, cuts_periods=True)
        return rights.cancellable(self._option_streams(swap, last), right, payments)

    def _swaption(self, swaption: Node) -> Keys:
        swap = swaption.need("swap")
        streams = self._option_streams(swap)
        for payment in self._payments(swap):
            raise payment.node.refused("a payment that is made only on exercise is not supported; give an exerciseFee")
        right = exercise.right(swaption, self._sign(swaption, "seller", "buyer"), streams, self._sign)
        settlement = exercise.settlement(swaption, right, streams)
        is_straddle = swaption.read("swaptionStraddle", Node.flag, False)
        return rights.swaption(streams, right, self._payments(swaption), settlement, is_straddle)

    def _cap(self, cap: Node) -> Keys:
        node = cap.need("capFloorStream")
        return deals.swap(cap, [stream(node, self._sign(node) < 0)], self._payments(cap))

    def _bullet(self, bullet: Node) -> Keys:
        return deals.swap(bullet, [], [self._payment(bullet.need("payment"))])

    def _fra(self, fra: Node) -> Keys:
        """Its buyer pays the fixed rate."""
        fra.need("fraDiscounting").choice({"ISDA": True})
        effective = fra.need("adjustedEffectiveDate")
        start, end = effective.day(), fra.need("adjustedTerminationDate").day()
        paid, paying = adjustable(fra.need("paymentDate"))
        if paying(paid) != paying(start):
            raise fra.need("paymentDate").refused("a FRA must be paid as its period starts")
        if (days := fra.find("calculationPeriodNumberOfDays")) and days.whole() != (end - start).days:
            days.warn("cashflows-differ", f"the dates are {(end - start).days} days apart, and the price follows them")
        currency = fra.need("notional/currency").text()
        tenors = fra.all("indexTenor") or [fra.need("indexTenor")]
        indexes = [Index.of(fra.need("floatingRateIndex"), tenor, currency).name for tenor in tenors]
        if None in indexes:
            raise fra.need("floatingRateIndex").refused("a FRA on a swap rate is not supported")
        offset = fra.need("fixingDateOffset")
        expect_reference(offset, "dateRelativeTo", effective)
        keys: Keys = {
            "type": "fra",
            "currency": currency,
            "side": "payer" if self._sign(fra, "seller", "buyer") > 0 else "receiver",
            "notional": fra.need("notional/amount").number(),
            "strike": Percent(fra.need("fixedRate").number()),
            "start": start,
            "end": end,
            "day_count": fra.need("dayCountFraction").choice(names.DAY_COUNTS),
            "business_day": "unadjusted",
            "payment_calendar": paying.calendar,
            "payment_business_day": paying.rule,
            "index": indexes[-1],
        }
        keys |= fixing_terms(offset, [start])[0] | ({"stub_index": indexes} if len(indexes) > 1 else {})
        return keys | deals.premium(self._payments(fra), currency)


def _spellings(party: Node) -> list[str]:
    """What a party may be called, with its plainest name last."""
    nodes = [*party.all("@id"), *reversed(party.all("partyId")), *party.all("partyName")]
    return [node.content for node in nodes if node.content] or [party.name]


def _our_parties(root: Node, name: str | None) -> list[Node]:
    parties = root.all("party")
    wanted = " ".join((name or "").split()).casefold()
    by_id = [party for party in parties if _spellings(party)[0].casefold() == wanted]
    if found := by_id or [party for party in parties if wanted in map(str.casefold, _spellings(party))]:
        return found
    known = "; ".join(" = ".join(dict.fromkeys(_spellings(party))) for party in parties[:20]) or "none are listed"
    fault = f"{quoted(name)} is no party here" if name else "FpML does not say which party is ours"
    raise (parties[0] if parties else root).refused(
        f"{fault}; give --party (in Python, party=) one of: {known}", "bad-usage"
    )
