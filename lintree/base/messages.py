"""Messages that keep the options they name as data, so that the command can name its flags.

The parts survive ``+``, ``*``, `joined`, `replaced`, pickling, and a trip through an exception
with `message_of`. An f-string or a method of `str` leaves the library's plain text.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, SupportsIndex


class Part(NamedTuple):
    """Some `text`, which may stand for an `option` with a `value`, or be for one `reader` only."""

    text: str
    option: str | None = None
    value: str | None = None
    reader: Literal["library", "command"] | None = None


class Message(str):
    """The library's text of a message, with the `parts` that it was made of."""

    parts: tuple[Part, ...]

    def __add__(self, other: str) -> str:
        """Append text."""
        return joined("", [self, other]) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> str:
        """Prepend text."""
        return joined("", [other, self]) if isinstance(other, str) else NotImplemented

    def __mul__(self, count: SupportsIndex) -> str:
        """Repeat the message, or drop it."""
        return from_parts(self.parts * count)


def parts_of(message: str) -> tuple[Part, ...]:
    """Return the parts of any text; they can be stored as JSON."""
    return message.parts if isinstance(message, Message) else (Part(message),)


def from_parts(fields: Iterable[Iterable[Any]]) -> str:
    """Undo `parts_of`. Text that is the same for all readers becomes a plain `str`."""
    parts = tuple(Part(*part) for part in fields)
    text = "".join(part.text for part in parts if part.reader != "command")
    if not any(part.option or part.reader for part in parts):
        return text
    message = Message(text)
    message.parts = parts
    return message


def option(name: str, value: str | None = None) -> str:
    """Name an option, as in ``max_rank`` or ``layout='wide'``."""
    return from_parts([Part(name if value is None else f"{name}={value!r}", name, value)])


def either(library: str, command: str = "") -> str:
    """Say one thing to users of the library, and another or nothing to those of the command."""
    return from_parts(
        [part._replace(reader="library") for part in parts_of(library) if part.reader != "command"]
        + [p._replace(reader="command") for p in parts_of(command) if p.reader != "library"]
    )


def joined(separator: str, messages: Iterable[str]) -> str:
    """Do as `str.join`."""
    parts = [part for text in messages for part in (Part(separator), *parts_of(text))]
    return from_parts(part for part in parts[1:] if part.text)


def replaced(message: str, old: str, new: str) -> str:
    """Do as `str.replace` within each part."""
    return from_parts(part._replace(text=part.text.replace(old, new)) for part in parts_of(message))


def message_of(error: BaseException) -> str:
    """Return the text of an error or a warning."""
    only = error.args[0] if len(error.args) == 1 else None
    return only if isinstance(only, Message) else str(error)


def for_command(message: str, flags: Mapping[str, str]) -> str:
    """Return the text for users of the command; an option without a flag keeps its name."""
    words = []
    for text, name, value, reader in parts_of(message):
        if reader == "library":
            continue
        if name is not None and name in flags:
            words.append(flags[name] if value is None else f"{flags[name]} {value}")
        else:
            words.append(text)
    return "".join(words)
