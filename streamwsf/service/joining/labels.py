"""What each stream's channels are called in the joined source, and what they are used for."""

from msgspec.structs import replace

from streamwsf.engine.profiles import MOTION
from streamwsf.engine.settings import Settings
from streamwsf.errors import InputError
from streamwsf.io.chunk import Layout
from streamwsf.io.files.labels import profile_of, split_request
from streamwsf.service.channels import choose_channels
from streamwsf.service.config import SourceConfig


def describe_first(config: SourceConfig, layout: Layout) -> Layout:
    """The source's own `input` keeps its labels, and takes the requests that name no other stream."""
    return _hinted(layout, choose_channels(layout, config.own_channels, config.profile, one_patient=True))


def describe_further(config: SourceConfig, name: str, layout: Layout) -> Layout:
    """A stream in `also` has its name before each label. Where its labels and type say nothing, its name may."""
    requests: list[str] = []
    for request in config.channels_of(name):
        channel, profile = split_request(request)
        own = layout.channels if channel.casefold() == name.casefold() else [channel[len(name) + 1 :]]
        requests += [label if profile is None else f"{label}:{profile}" for label in own]
    content = layout.content if profile_of(layout.content, one_patient=True) else name
    try:
        chosen = choose_channels(replace(layout, content=content), tuple(requests), None, one_patient=True)
    except InputError as error:
        remedy = f"Name this stream's channels as {name}/CHANNEL:PROFILE, or all of them as {name}:PROFILE."
        raise InputError(f"{error} {remedy}") from None
    for profile in chosen.keys() - {MOTION}:  # Now, so that a rate that is refused costs this stream alone.
        Settings(layout.fs, profile, **config.overrides(profile)).resolve()
    return replace(_hinted(layout, chosen), channels=tuple(f"{name}/{label}" for label in layout.channels))


def _hinted(layout: Layout, chosen: dict[str, list[int]]) -> Layout:
    profiles = {column: profile for profile, columns in chosen.items() for column in columns}
    return replace(layout, hints=tuple(profiles.get(column, "") for column in range(len(layout.channels))))
