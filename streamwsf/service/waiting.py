"""What is published for a source that has yet to say what its channels are."""

from contextlib import suppress

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.files.labels import split_request
from streamwsf.service.channels import choose_channels
from streamwsf.service.config import SourceConfig
from streamwsf.service.group import model_layout
from streamwsf.service.sinks import Output

ROWS_PER_S = 10.0


def stand_ins(config: SourceConfig) -> list[Output]:
    """Empty outputs with the names and channels that the configuration leads one to expect."""
    labels = [split_request(request)[0] for request in config.channels or ("ch0",)]
    layout = Layout.checked(ROWS_PER_S, labels, [""] * len(labels))
    chosen = {"": list(range(len(labels)))}
    with suppress(InputError):  # Only the source's own labels can tell the profiles.
        chosen = choose_channels(layout, config.channels, config.profile)
    outputs = []
    for profile, columns in chosen.items():
        name = config.output_name if len(chosen) == 1 else f"{config.output_name}-{profile}"
        channels = tuple(layout.channels[column] for column in columns)
        empty = Chunk.empty(Layout(ROWS_PER_S, channels, ("",) * len(channels)))
        outputs.append(Output(name, empty, empty, Chunk.empty(model_layout(ROWS_PER_S, channels)), stand_in=True))
    return outputs
