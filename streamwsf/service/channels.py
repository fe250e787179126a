"""Which channels to denoise, and with which profile."""

import re

from streamwsf.engine.settings import PROFILES
from streamwsf.errors import InputError
from streamwsf.io.chunk import Layout

# Labels that leave no doubt. The standard leads must be the whole label; a signal's name may be part of it.
_LABELS = {
    "ecg": re.compile(r"^(lead[ _]?)?((ml)?i{1,3}|av[rlf]|v[1-9]?|mcl[1-6]?)$|(?<![a-z])e[ck]g(?![a-z])"),
    "ppg": re.compile(r"(?<![a-z])(ppg|pleth|bvp)(?![a-z])"),
    "resp": re.compile(r"(?<![a-z])(resp|rsp|respiration)(?![a-z])"),
}


def profile_of(label: str) -> str | None:
    return next((profile for profile, pattern in _LABELS.items() if pattern.search(label.lower())), None)


def choose_channels(layout: Layout, requests: tuple[str, ...], profile: str | None) -> dict[str, list[int]]:
    """The columns to denoise, by profile. Each request is `CHANNEL` or `CHANNEL:PROFILE`."""
    labelled = [profile_of(label) for label in layout.channels]
    if not any(labelled):
        labelled = [profile_of(layout.content)] * len(labelled)

    chosen: dict[int, str | None] = {}
    for request in requests:
        channel, colon, suffix = request.rpartition(":")
        own = suffix if colon and suffix in PROFILES and request not in layout.channels else None
        column = _column(layout, channel if own else request)
        if column in chosen:
            raise InputError(f"The channel {layout.channels[column]!r} is chosen twice. Give it once.")
        chosen[column] = own or profile or labelled[column]
    if not requests:
        chosen = {column: found for column, found in enumerate(labelled) if found and profile in (None, found)}
        chosen = chosen or dict.fromkeys(range(len(labelled)), profile)

    groups: dict[str, list[int]] = {}
    for column, found in chosen.items():
        if found is None:
            raise InputError(
                f"Cannot tell what kind of signal {layout.channels[column]!r} is. Say so with --profile or "
                f"--channel CHANNEL:PROFILE. {_choices(layout)}"
            )
        groups.setdefault(found, []).append(column)
    return groups


def _column(layout: Layout, channel: str) -> int:
    if channel in layout.channels:
        return layout.channels.index(channel)
    matches = [
        column for column, label in enumerate(layout.channels) if channel.casefold() in (label.casefold(), str(column))
    ]
    if len(matches) != 1:
        raise InputError(f"There is no channel {channel!r}. {_choices(layout)}")
    return matches[0]


def _choices(layout: Layout) -> str:
    return f"Channels: {', '.join(map(repr, layout.channels))}. Profiles: {', '.join(PROFILES)}."
