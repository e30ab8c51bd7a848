"""The beginnings and the moves of the search, in their order."""

from . import beginnings, moves
from .search import Strategy
from .single_link import single_link

STRATEGY = Strategy(
    single_link,
    beginnings=[
        beginnings.plain_link,
        beginnings.most_received,
        beginnings.reciprocal_amplifiers,
    ],
    moves=[
        moves.fewer_columns,
    ],
    last_moves=[moves.each_channel_anew, moves.within_limits],
)
