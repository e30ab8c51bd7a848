"""The beginnings and the moves of the search, in their order."""

from . import beginnings, moves
from .search import Strategy
from .single_link import single_link

STRATEGY = Strategy(
    single_link,
    beginnings=[
        beginnings.highest_rate,
        beginnings.most_received,
        beginnings.highest_quantile,
        beginnings.reciprocal_design,
    ],
    moves=[
        moves.fewer_columns,
        moves.one_bob_alone,
        moves.no_limit_binds,
        moves.other_users,
        moves.switched_streams,
        moves.amplifiers_off,
    ],
    last_moves=[moves.each_channel_anew, moves.finer_unit, moves.within_limits],
)
