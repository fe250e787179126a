"""What is published for a source that has yet to say what its channels are."""

from contextlib import suppress

from streamwsf.errors import InputError
from streamwsf.io.beats import HEART
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.files.labels import split_request
from streamwsf.service.channels import choose_channels
from streamwsf.service.config import SourceConfig
from streamwsf.service.group import heart_layout, model_layout
from streamwsf.service.names import heart_name, profile_names
from streamwsf.service.sinks import AnyOutput, HeartOutput, Output

ROWS_PER_S = 10.0


def stand_ins(config: SourceConfig) -> list[AnyOutput]:
    """Empty outputs with the names and channels that the configuration leads one to expect."""
    labels = [split_request(request)[0] for request in config.own_channels or ("ch0",)]
    layout = Layout.checked(ROWS_PER_S, labels, [""] * len(labels))
    chosen = {"": list(range(len(labels)))}
    with suppress(InputError):  # Only the source's own labels can tell the profiles.
        chosen = choose_channels(layout, config.own_channels, config.profile, config.one_patient)
    source = config.output_name
    outputs: list[AnyOutput] = []
    for profile, name in profile_names(source, chosen).items():
        channels = tuple(layout.channels[column] for column in chosen[profile])
        empty = Chunk.empty(Layout(ROWS_PER_S, channels, ("",) * len(channels)))
        model = Chunk.empty(model_layout(ROWS_PER_S, channels))
        outputs.append(Output(name, empty, empty, model, stand_in=True, source=source))
    if config.one_patient:
        model, values = Chunk.empty(model_layout(ROWS_PER_S, (HEART,))), Chunk.empty(heart_layout(ROWS_PER_S))
        outputs.append(HeartOutput(heart_name(source), source, model, values, stand_in=True))
    return outputs
