"""A component takes part in one attempt at a time on each of its channels, numbered from 0."""

MAX_CHANNELS = 256

Channel = str
"""One channel of one component, as the scheduler's key. Channel 0 has the component's name."""

_SEPARATOR = "\t"
"""A component's name is printable, so none has it."""


def channel_key(component: str, number: int) -> Channel:
    return f"{component}{_SEPARATOR}{number}" if number else component


def component_of(channel: Channel) -> str:
    return channel.partition(_SEPARATOR)[0]
