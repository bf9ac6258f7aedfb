"""Life-table arithmetic on arrays of shape ``(..., ages, years)``."""

from gapc.lifetable.conversions import d_to_q, m_to_q, q_to_d, q_to_l, q_to_m, with_open_ratio
from gapc.lifetable.indicators import INDICATORS, Request, compute, full_table
from gapc.lifetable.layout import AgeLayout, by_age
