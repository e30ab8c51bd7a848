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
        beginnings.middle_channel,
    ],
    moves=[
        moves.fewer_columns,
        moves.fresh_beamformers,
        moves.one_bob_alone,
        moves.no_limit_binds,
        moves.other_users,
        moves.more_room_at_the_least_power,
        moves.amplifiers_off,
    ],
    last_moves=[moves.each_channel_anew, moves.finer_unit, moves.within_limits],
)
