"""Swaption smiles that offer no arbitrage, but that their neighbours in the cube contradict.

A smile's shape is ln(normal vol / normal vol at the money), by strike less forward. Shapes change steadily with the
expiry and with the tenor, so each should lie between those of its two neighbours in either direction.
"""

from dataclasses import dataclass

import numpy as np

from lmmcli.arrays import Bools, Floats, Ints

CONTRADICTION = 0.10
"""A gap between two shapes, and so about a share of the vol, that is more than a market makes between neighbours."""

_LEAST_EXPIRIES = 3  # at which a family must be contradicted, so that a few mistyped smiles cannot condemn it
_NONE = -1


@dataclass(frozen=True, eq=False)
class Shapes:
    """The shapes of a cube's smiles. Each array is by smile."""

    expiries: Floats
    tenors: Floats
    values: Floats  # [smile, offset]: NaN outside its quoted strikes
    live: Bools  # [smile, offset]: near enough to the money to judge it by

    def odd(self, among: Bools) -> Bools:
        """Which smiles lie outside both their neighbours, in either direction.

        They are taken out one at a time, the worst first, since a sound smile between two odd ones looks odd too.
        """
        kept = among.copy()
        while True:
            below, above = self._gaps(self._neighbours(kept))
            gaps = np.maximum(below, above)  # [direction, smile]
            is_odd = gaps.max(axis=0) > CONTRADICTION
            if not is_odd.any():
                return among & ~kept
            kept[np.argmax(is_odd * gaps.sum(axis=0))] = False

    def filler(self, has_arbitrage: Bools) -> Bools:
        """Which smiles are filler: made up to fill the cube around a few real ones, though free of arbitrage.

        A family is a set of smiles joined by neighbours that agree. Filler is steep, so the real smiles among it show
        as flatter than their neighbours, and many of its members offer an arbitrage. A family is filler if it has such
        flatter smiles at several expiries, and they are fewer than its members that offer an arbitrage.
        """
        filler = np.zeros_like(has_arbitrage)
        neighbours = self._neighbours(np.ones_like(has_arbitrage))
        is_flatter = ~has_arbitrage & (self._gaps(neighbours)[0].max(axis=0) > CONTRADICTION)
        if not (has_arbitrage.any() and is_flatter.any()):
            return filler
        families = self._families(~is_flatter)
        for family in np.unique(families[has_arbitrage]):
            members = families == family
            against = is_flatter & np.isin(neighbours, np.flatnonzero(members)).any(axis=(0, 1))
            is_widely_contradicted = len(set(self.expiries[against])) >= _LEAST_EXPIRIES
            if is_widely_contradicted and np.count_nonzero(members & has_arbitrage) > np.count_nonzero(against):
                filler |= members & ~has_arbitrage
        return filler

    def _neighbours(self, among: Bools) -> Ints:
        """The smile before and the one after, among these, in tenor and then in expiry: [direction, side, smile]."""
        neighbours = np.full((2, 2, len(among)), _NONE)
        directions = ((self.expiries, self.tenors), (self.tenors, self.expiries))
        for (before, after), (line, along) in zip(neighbours, directions, strict=True):
            order = np.flatnonzero(among)[np.lexsort((along[among], line[among]))]
            in_line = np.diff(line[order]) == 0
            before[order[1:][in_line]] = order[:-1][in_line]
            after[order[:-1][in_line]] = order[1:][in_line]
        return neighbours

    def _less(self, others: Ints) -> Floats:
        """Each shape less another's at its own live strikes, [..., smile, offset]. It is NaN where not known."""
        return np.where(self.live & (others != _NONE)[..., None], self.values - self.values[others], np.nan)

    def _gaps(self, neighbours: Ints) -> tuple[Floats, Floats]:
        """The most by which each shape lies below both its neighbours, and above both, each as [direction, smile]."""
        differences = self._less(neighbours)
        below = np.fmax.reduce(-differences.max(axis=1), axis=-1, initial=0.0)
        above = np.fmax.reduce(differences.min(axis=1), axis=-1, initial=0.0)
        return below, above

    def _families(self, among: Bools) -> Ints:
        """A number for each smile, which is equal for those that a chain of agreeing neighbours joins."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        later = self._neighbours(among)[:, 1]
        agree = np.fmax.reduce(np.abs(self._less(later)), axis=-1) <= CONTRADICTION
        pairs = (np.nonzero(agree)[1], later[agree])
        links = coo_array((np.ones(len(pairs[0])), pairs), shape=(len(among), len(among)))
        return np.asarray(connected_components(links, directed=False)[1])
