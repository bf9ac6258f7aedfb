"""Contracts, their present values, and the capital for their longevity risk."""

from gapc.valuation.contracts import Annuity, Assurance
from gapc.valuation.risk import capital
from gapc.valuation.values import value
