"""What a channel's label says, and which channels a request names."""

import re
from collections.abc import Collection, Sequence

from streamwsf.engine.profiles import MOTION
from streamwsf.engine.settings import PROFILES, choice
from streamwsf.errors import InputError

LEAD = (
    "lead|ableitung|dérivation|derivación|derivazione|derivação|afleiding|avledning|afledning|odprowadzenie|отведение"
)
"""The word for an ECG lead, in the languages that devices export in."""

# Labels that leave no doubt. The standard leads must be the whole label; a signal's name may be part of it.
_SIGNALS = {
    "ecg": re.compile(rf"^(({LEAD})[ _]?)?((ml)?i{{1,3}}|av[rlf]|v[1-9]?|mcl[1-6]?)$|(?<![a-z])e[ck]g(?![a-z])"),
    "ppg": re.compile(r"(?<![a-z])(ppg|pleth|bvp)(?![a-z])"),
    "resp": re.compile(r"(?<![a-z])(resp|rsp|respiration)(?![a-z])"),
}
# What only one patient's pooled channels have a use for: an arterial pressure is a pulse, and motion is a reference.
_MOTION = re.compile(r"(?<![a-z])(acc|accel|accelerometer|acceleration|gyro?|gyroscope|imu)[xyz]?(?![a-z])|^motion$")
_PRESSURE = re.compile(r"^(?!.*(?<![a-z])(sys|dia|mean|map)).*(?<![a-z])(abp|art|arterial|aobp|uap)(?![a-z])")
_DERIVED = re.compile(r"(?<![a-z])(rate|quality|state|status|order|phase|amplitude|peaks)(?![a-z])")
_UNCERTAINTY = re.compile(r"\.uncertai(n|nt|nty)?$")  # EDF has 16 characters for a label.


def decoded(text: bytes) -> str:
    """A label or a unit from a header that states no encoding."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.replace("\N{GREEK SMALL LETTER MU}V".encode("shift_jis"), b"\xb5V").decode("latin-1")


def is_uncertainty(label: str) -> bool:
    """Whether it heads the uncertainty of one of streamwsf's own channels."""
    return _UNCERTAINTY.search(label) is not None


def profile_of(label: str, one_patient: bool = False) -> str | None:
    """The profile that a label implies. In `STREAM/CHANNEL` the channel speaks first."""
    label = label.lower()
    if label.endswith((".raw", ".denoised")):
        label = label.rpartition(".")[0]
    if is_uncertainty(label) or _DERIVED.search(label.rpartition("/")[2]):
        return None
    # Motion comes first: `ECG_ACC_X` is the accelerometer of an ECG patch.
    patterns = [(MOTION, _MOTION), *_SIGNALS.items(), ("ppg", _PRESSURE)] if one_patient else list(_SIGNALS.items())
    parts = reversed(label.split("/"))
    return next((profile for part in parts for profile, pattern in patterns if pattern.search(part)), None)


def any_case(what: str, value: str, names: Collection[str]) -> str:
    """The profile or the criterion that a user's `value` spells."""
    return choice(what, value.lower() if value.lower() in names else value, tuple(names))


def split_request(request: str) -> tuple[str, str | None]:
    """The channel and the profile, if any, of `CHANNEL` or `CHANNEL:PROFILE`. The profile may be in any case."""
    channel, colon, profile = request.rpartition(":")
    return (channel, profile.lower()) if colon and profile.lower() in (*PROFILES, MOTION) else (request, None)


def resolve(labels: Sequence[str], request: str) -> tuple[list[int], str | None]:
    """The columns that `CHANNEL` or `CHANNEL:PROFILE` names, and that profile. Only a stream's name gives several."""
    channel, profile = (request, None) if request in labels else split_request(request)
    return _columns(labels, channel), profile


def requested(labels: Sequence[str], requests: Sequence[str]) -> list[int]:
    return [column for request in requests for column in resolve(labels, request)[0]]


def choices(labels: Sequence[str], one_patient: bool = False) -> str:
    profiles = [*PROFILES, MOTION] if one_patient else PROFILES
    return f"Channels: {', '.join(map(repr, labels))}. Profiles: {', '.join(profiles)}."


def _columns(labels: Sequence[str], channel: str) -> list[int]:
    if channel in labels:
        return [labels.index(channel)]
    name, folded = channel.casefold(), list(enumerate(label.casefold() for label in labels))
    matches = [column for column, label in folded if name in (label, str(column))]
    if not matches:
        if stream := [column for column, label in folded if label.startswith(f"{name}/")]:
            return stream
        matches = [column for column, label in folded if label == f"{name}.raw" or label.endswith(f"/{name}")]
    if len(matches) > 1:
        raise InputError(f"{channel!r} names several channels. Give one whole label with --channel. {choices(labels)}")
    if not matches:
        raise InputError(f"There is no channel {channel!r}. {choices(labels)}")
    return matches
