"""Settings above a table, from the languages that devices export in."""

import re

from streamwsf.io.files.labels import LEAD, profile_of
from streamwsf.io.files.time_column import UNITS_S, is_time
from streamwsf.io.units import is_unit, symbol

_SAMPLING = re.compile(
    "sampl|abtast|messrate|messfrequenz|chantillon|muestr|mostreig|campion|amostr|bemonster|näytte|próbk|vzork|uzork"
    "|örnekle|mintavét|antionare|дискрет|выборк|δειγματ|サンプ|采样|採樣|取樣|取样|샘플"
)
_RATE = re.compile("rate|fre[qkc]|fréq|ta[sx]a|частота|率|レート")
_INTERVAL = re.compile("interval|p[eé]r[ií]od|период|интервал|間隔|间隔|周期|간격")
_HERTZ = re.compile("hz|hertz|herz|hercios?|hertsiä|herc[oó]?[wv]?|гц|герца?|赫兹|赫茲|ヘルツ|헤르츠")
_FILTER = re.compile("filt|pass|notch|mains|line|netz|cut|band")
_UNIT = re.compile(
    "einheit|unité|unidade?|unità|eenheid|enhe[td]|yksikkö|jedno(st|t)ka|birim|единиц.*|単位|单位|單位|단위"
)
_LEAD = re.compile(f"{LEAD}|誘導|导联|導程|유도")
_SETTING = re.compile(r"""\W*([^\d:=,;|\t"：]{2,60}?)["\s]*[:=,;|\t：]+["\s]*([^;|\t"]+?)["\s,;|]*""")  # noqa: RUF001
_QUANTITY = re.compile(r"(\d+(?:[.,]\d+)?)\s*([^\W\d]*)")


def in_english(line: str) -> str:
    """A line that states a sample rate, a unit or a lead, with English for its key. Any other line as it is."""
    if len(line) > 200 or not (match := _SETTING.fullmatch(line)):
        return line
    key, value = match[1].lower(), match[2]
    if _UNIT.fullmatch(key):
        return f"unit: {value}"
    if _LEAD.fullmatch(key):
        return f"lead: {value}"
    if _SAMPLING.search(key) and (quantity := _QUANTITY.fullmatch(value)):
        bracketed = re.search(r"[(\[](\w+)[)\]]", key)
        unit = (quantity[2] or (bracketed[1] if bracketed else "")).lower()
        if _HERTZ.fullmatch(unit) or (not unit and _RATE.search(key) and not _INTERVAL.search(key)):
            return f"sample rate: {quantity[1]} Hz"
        if unit == "khz" or (unit in UNITS_S and _INTERVAL.search(key)):
            return f"sample {'rate' if unit == 'khz' else 'interval'}: {quantity[1]} {unit}"
    return line


def frequency_of(line: str) -> tuple[float, bool] | None:
    """The value of a setting in hertz that is no filter's, and whether it spells the unit out, as a watch does."""
    match = _SETTING.fullmatch(line) if len(line) <= 200 else None
    quantity = match and not _FILTER.search(match[1].lower()) and _QUANTITY.fullmatch(match[2])
    if not quantity or not _HERTZ.fullmatch(quantity[2].lower()):
        return None
    return float(quantity[1].replace(",", ".")), len(quantity[2]) > 2


def voltage_of(line: str) -> str | None:
    """The value of a setting such as `Einheit,µV` in whatever language, as opposed to a heading of two columns."""
    match = _SETTING.fullmatch(line) if len(line) <= 200 else None
    if (
        match
        and symbol(match[2]) in ("uV", "mV")
        and not (is_time(match[1]) or is_unit(match[1]) or profile_of(match[1]))
    ):
        return match[2]
    return None
