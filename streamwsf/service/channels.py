"""Which channels to denoise, and with which profile."""

from streamwsf.errors import InputError
from streamwsf.io.chunk import NOT_A_SIGNAL, Layout
from streamwsf.io.files.counters import is_counter
from streamwsf.io.files.labels import choices, profile_of, resolve


def choose_channels(layout: Layout, requests: tuple[str, ...], profile: str | None) -> dict[str, list[int]]:
    """The columns to denoise, by profile. Each request is `CHANNEL` or `CHANNEL:PROFILE`."""
    hints = layout.hints or ("",) * len(layout.channels)
    labelled = [
        profile_of(label) or (None if hint == NOT_A_SIGNAL else hint or None)
        for label, hint in zip(layout.channels, hints, strict=True)
    ]
    if not any(labelled):
        labelled = [profile_of(layout.content)] * len(labelled)

    chosen: dict[int, str | None] = {}
    for request in requests:
        columns, own = resolve(layout.channels, request)
        for column in columns:
            if column in chosen:
                raise InputError(f"The channel {layout.channels[column]!r} is chosen twice. Give it once.")
            chosen[column] = own or profile or labelled[column]
    if not requests:
        signals = _signals(layout.channels, hints)
        chosen = {column: found for column in signals if (found := labelled[column]) and profile in (None, found)}
        chosen = chosen or dict.fromkeys(signals, profile)

    groups: dict[str, list[int]] = {}
    for column, found in chosen.items():
        if found is None:
            raise InputError(
                f"Cannot tell what kind of signal {layout.channels[column]!r} is. Say so with --profile or "
                f"--channel CHANNEL:PROFILE. {choices(layout.channels)}"
            )
        groups.setdefault(found, []).append(column)
    return groups


def _signals(labels: tuple[str, ...], hints: tuple[str, ...]) -> list[int]:
    """The columns that may be picked unasked: of our own output the raw ones, and elsewhere all but counters."""
    raw = [column for column, label in enumerate(labels) if label.endswith(".raw")]
    others = [
        column
        for column, label in enumerate(labels)
        if profile_of(label) or not (is_counter(label) or hints[column] == NOT_A_SIGNAL)
    ]
    return raw or others or list(range(len(labels)))
