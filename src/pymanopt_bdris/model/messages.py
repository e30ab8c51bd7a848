"""Messages: who sends each, who wants it, and what is removed before it is decoded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from .._checks import InputError, flat_list, one_of, whole_number
from .._display import counted

ACCESS = ("linear", "sic", "noma", "rsma")
# A step costs at least the square of the messages. In one chain, where each Bob decodes all that
# come before his own, it costs the cube. One Alice with a message for each Bob has neither limit.
MAX_MESSAGES, MAX_CHAIN = 256, 32

Indices = int | Sequence[int]


@dataclass(frozen=True, init=False, repr=False)
class Message:
    """A message that some Alices send together, and that some Bobs want.

    Whoever wants it or removes it must decode it, so its rate is the least among them.

    Args:
        senders: the number of an Alice, or a list of them. All numbers count from 0.
        to: the number of a Bob, or for multicast a list of them.
        after: the messages, by their places in the list, that are decoded and removed before this
            one. So is whatever those come after.
        streams: its columns of W, in place of the `streams` of `solve`.
    """

    senders: tuple[int, ...]
    to: tuple[int, ...]
    after: tuple[int, ...]
    streams: int | None

    def __init__(
        self, senders: Indices, to: Indices, after: Indices = (), streams: int | None = None
    ) -> None:
        for name, given in (("senders", senders), ("to", to), ("after", after)):
            listed = flat_list(name, list(given) if isinstance(given, range | set) else given)
            each = [given] if listed is None else listed
            numbers = {whole_number(f"Each number in a message's `{name}`", n, 0) for n in each}
            if not numbers and name != "after":
                raise InputError(f"A message's `{name}` is empty. Name at least one, from 0.")
            vars(self)[name] = tuple(sorted(numbers))
        vars(self)["streams"] = None if streams is None else whole_number("streams", streams)

    def __repr__(self) -> str:
        shown = (f"{name}={value}" for name, value in vars(self).items() if value)
        return f"Message({', '.join(shown)})"


Messages = tuple[Message, ...]


def message_from(keys: Mapping[str, Any]) -> Message:
    """The message that the keys of a flag, a study or a result file state."""
    for key in keys:
        one_of("key of a message:", key, list(Message.__dataclass_fields__))
    if not {"senders", "to"} <= keys.keys():
        raise InputError("A message needs its `senders`, and the Bobs that it goes `to`.")
    return Message(**keys)


def checked_messages(name: str, given: Any) -> Messages:
    """The messages, checked as far as is possible without the channels."""
    messages = [given] if isinstance(given, Message) else given
    is_list = isinstance(messages, list | tuple) and messages
    if not (is_list and all(isinstance(each, Message) for each in messages)):
        raise InputError(
            f"{name} must be a list such as [Message(0, 0), Message(1, [1, 2])], not {given!r}."
        )
    _check_count(len(messages), MAX_MESSAGES)
    _check_range(messages, "after", len(messages), "message")
    removed_before(messages)
    return tuple(messages)


def removed_before(messages: Sequence[Message]) -> list[set[int]]:
    """For each message, all that are removed first: its `after`, and theirs in turn."""
    removed = [set(each.after) for each in messages]
    try:
        for number in TopologicalSorter(dict(enumerate(map(tuple, removed)))).static_order():
            removed[number].update(*(removed[first] for first in messages[number].after))
    except CycleError as error:
        circle = " after ".join(map(str, reversed(error.args[1])))
        raise InputError(
            f"The order of decoding goes in a circle: message {circle}. Take one out of `after`."
        ) from None
    return removed


def fitted_messages(given: Messages | None, access: str, alices: int, bobs: int) -> Messages:
    """The messages among so many Alices and Bobs, with the common one of "rsma" but no order."""
    messages = given or _usual_messages(alices, bobs)
    _check_range(messages, "senders", alices, "Alice")
    _check_range(messages, "to", bobs, "Bob")
    if idle := set(range(bobs)).difference(*(each.to for each in messages)):
        raise InputError(
            f"Bob {min(idle)} wants no message. Put him in the `to` of one, or leave his rows out "
            "of the channels. A place where only the received power matters is a probe."
        )
    if access == "noma":
        _check_count(len(messages), MAX_CHAIN, ' with access="noma"')
    if access in ("sic", "noma") and any(each.after for each in messages):
        raise InputError(
            f'access="{access}" chooses the order of decoding, and these messages have their own. '
            "Leave out `after`, or `access`."
        )
    return _with_common(messages, bobs) if access == "rsma" else messages


def in_order(messages: Messages, order: Sequence[int], access: str) -> Messages:
    """The messages as they are decoded in this order.

    With "sic", one is removed before another only if all who want the second want the first too.
    """

    def before(number: int) -> list[int]:
        earlier, wanting = order[: order.index(number)], set(messages[number].to)
        return [n for n in earlier if access == "noma" or wanting <= set(messages[n].to)]

    return tuple(replace(each, after=tuple(before(n))) for n, each in enumerate(messages))


def _usual_messages(alices: int, bobs: int) -> Messages:
    if min(alices, bobs) > 1 and alices != bobs:
        raise InputError(
            f"With {alices} Alices and {bobs} Bobs it is not clear who sends to whom. Give a "
            "message for each Bob, as in messages=[Message(senders=0, to=0), Message(0, 1), "
            "Message(1, 2)]. An Alice who sends none can still jam."
        )
    _check_count(count := max(alices, bobs), MAX_MESSAGES)
    return tuple(Message(k % alices, k % bobs) for k in range(count))


def _with_common(messages: Messages, bobs: int) -> Messages:
    """The messages and a common one after them, unless they end in one as a result's do."""
    *private, last = messages
    is_first = private and all(len(private) in each.after for each in private)
    if is_first and len(last.to) == bobs:
        return messages
    if not (senders := set(last.senders).intersection(*(each.senders for each in private))):
        raise InputError(
            'access="rsma" puts a part of every message into a common one, and no Alice sends them '
            "all. For a common message in each cell, list it as a Message that the others come "
            "`after`."
        )
    later = (replace(each, after=(*each.after, len(messages))) for each in messages)
    return *later, Message(sorted(senders), range(bobs))


def _check_count(count: int, most: int, condition: str = "") -> None:
    if count > most:
        raise InputError(f"There are {count:,} messages, past the limit of {most}{condition}.")


def _check_range(messages: Sequence[Message], field: str, count: int, whom: str) -> None:
    for number, message in enumerate(messages):
        if (last := max(getattr(message, field), default=0)) >= count:
            cure = f" Tell Channels how many there are with `{whom.lower()}s`."
            raise InputError(
                f"Message {number} has {whom} {last} in its `{field}`, but there "
                f"{'is' if count == 1 else 'are'} only {counted(count, whom)}, counted from 0."
                f"{cure if count == 1 and field != 'after' else ''}"
            )
