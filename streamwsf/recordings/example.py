"""The demo's patient as a file, for someone who has no recording yet."""

from pathlib import Path

from msgspec.structs import replace

from streamwsf.errors import InputError
from streamwsf.io import simulator
from streamwsf.io.chunk import Chunk
from streamwsf.io.writers import safely, table

_MOST_S = 86_400.0
_DECIMALS = 4  # Far below the noise.


def write_example(path: Path, seconds: float) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError(f"The demo's recording is CSV. End the name {path} with .csv.")
    if seconds > _MOST_S:
        raise InputError(f"The demo writes a day at most, not {seconds:g} s. Give fewer --seconds.")
    safely.prepare_outputs([], [path])
    if path.exists():
        raise InputError(f"{path} exists, and the demo never replaces a file. Give another name.")
    layout = simulator.LAYOUT
    headed = replace(layout, channels=tuple(map("{} ({})".format, layout.channels, layout.units)))
    chunks = simulator.noisy_recording(simulator.DEMO_SEED, seconds)
    with safely.whole_or_nothing(path) as draft:
        table.write_csv(draft, (Chunk(headed, chunk.samples.round(_DECIMALS), chunk.times) for chunk in chunks))
