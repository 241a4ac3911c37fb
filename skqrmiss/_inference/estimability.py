"""Which combinations of the coefficients the data determine.

A combination is estimable if it is orthogonal to the null space of the rows that have an outcome
(Searle, 1971, Linear Models, section 5.4).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skqrmiss._numerics.linalg import along, pinned_columns
from skqrmiss._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Estimability:
    """The null space of a design with d columns, at each of J visits. Fitted estimators store it.

    A basis has a column for each of the design's columns that earlier ones span, as `null_space`
    gives it. A fit holds the coefficients of those columns at zero.

    Attributes
    ----------
    aliased : (d,) the columns that earlier ones span in all rows. As in R, they are taken to be
        out of the model, and the other terms are read accordingly.
    relations : (d, a) a basis of that null space; it has no column if only masks are known.
    lost : for each visit, (d, r) a basis of what else its observed rows leave open.
    stand_ins : for each visit, (r, d). A row x is predicted as x − (x @ lost) @ stand_in.
    reached : (q, J) the fits that "lowest" or "highest" outcomes reach, if only in a replicate.
    open_at : if censoring leaves more open, for each level (d, r) a basis of that.
    """

    aliased: Bools
    relations: Floats
    lost: list[Floats]
    stand_ins: list[Floats]
    reached: Bools
    open_at: Sequence[Floats] = ()

    @classmethod
    def of_masks(cls, aliased: Bools, unfounded: Bools, reached: Bools) -> "Estimability":
        """From all that is known of a model without a design; `unfounded` is (J, d)."""
        lost = [(np.arange(len(own))[:, None] == np.flatnonzero(own)) * 1.0 for own in unfounded]
        return cls(aliased, np.zeros((len(aliased), 0)), lost, [own.T for own in lost], reached)

    @classmethod
    def of_everything(cls, shape: tuple[int, ...]) -> "Estimability":
        """For coefficients of `shape` (q, J, d), all of which are determined."""
        nothing = np.zeros(shape, dtype=bool)
        return cls.of_masks(nothing[0, 0], nothing[0], nothing[..., 0])

    @property
    def unfounded(self) -> Bools:
        """(J, d) the coefficients that are not what their labels say, for want of outcomes."""
        return np.array([basis.any(axis=1) for basis in self.lost])

    @property
    def unidentified(self) -> Bools:
        """(q, J, d) the coefficients that censoring leaves open."""
        found = np.zeros((*self.reached.shape, len(self.aliased)), dtype=bool)
        for level, basis in enumerate(self.open_at):
            found[level] = basis.any(axis=1)
        return found

    @property
    def coefficients(self) -> Bools:
        """(q, J, d) the single coefficients that are estimable."""
        return ~(self.aliased | self.unfounded | self.reached[..., None] | self.unidentified)

    def determines(self, weights: Floats, places: Ints, *, rows: bool = False) -> Bools:
        """(m,) which combinations `weights` (m, s) of the coefficients at `places` are estimable.

        Terms may simply leave out the aliased columns. `rows` of a design may not.
        """
        blocks, terms = np.divmod(places, len(self.aliased))
        found = np.count_nonzero(self.open_parts(weights, places), axis=1) == 0
        for block in np.unique(blocks) if self.aliased.any() else ():
            own, its_terms = weights[:, blocks == block], terms[blocks == block]
            spanned = ~along(own, self.relations[its_terms]).any(axis=1)
            without = ~own[:, self.aliased[its_terms]].any(axis=1)
            found &= spanned if rows else without | (spanned & bool(self.relations.size))
        return found

    def open_parts(self, weights: Floats, places: Ints) -> Floats:
        """(m, r) how far each combination goes in each direction that the outcomes leave open."""
        blocks, terms = np.divmod(places, len(self.aliased))
        parts = [weights[:, self.reached.ravel()[blocks]]]
        for block in np.unique(blocks):
            for basis in (self.lost[block % len(self.lost)], *self.open_at[block : block + 1]):
                if basis.size:
                    parts.append(along(weights[:, blocks == block], basis[terms[blocks == block]]))
        return np.hstack(parts)

    def pinned(self, coef: Floats) -> Floats:
        """The same fits as `coef` (..., J, d), with zero at the columns that are spanned."""
        coef = coef.copy()
        for visit, basis in enumerate(self.lost):
            coef[..., visit, :] -= coef[..., visit, pinned_columns(basis)] @ basis.T
        return coef

    def with_stand_ins(self, design: Floats) -> Floats:
        """The rows of a dense design as a model of one outcome predicts them."""
        return design - along(design, self.lost[0]) @ self.stand_ins[0]

    def for_prediction(self, coef: Floats, visit: int) -> Floats:
        """The coefficients (..., d) of a `visit`, moved so that they predict stand-ins."""
        return coef - coef @ self.stand_ins[visit].T @ self.lost[visit].T
