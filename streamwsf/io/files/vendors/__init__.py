"""A small reader for each maker's format. A format is known by its signature, so nothing about it is guessed."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from streamwsf.io.chunk import Recording
from streamwsf.io.files.lines import first_text
from streamwsf.io.files.vendors import (
    acqknowledge_matlab,
    acqknowledge_text,
    emotibit,
    labchart_matlab,
    labchart_text,
    siemens_pmu,
    siemens_ticks,
)

Reader = Callable[[Path, float | None, Sequence[str]], Recording]
MatlabReader = Callable[[Mapping[str, Any], Path, float | None, Sequence[str]], Recording]


def text_reader(path: Path) -> Reader | None:
    """The reader for a text file that starts with a maker's signature."""
    head = first_text(path)
    formats = (labchart_text, acqknowledge_text, siemens_ticks, emotibit)
    found: Reader | None = next((form.read for form in formats if form.SIGNATURE.search(head)), None)
    return found or (siemens_pmu.read if siemens_pmu.is_log(path, head) else None)


def matlab_reader(variables: Mapping[str, Any]) -> MatlabReader | None:
    """The reader for a MATLAB file that has the variables of a maker's export."""
    formats = (acqknowledge_matlab, labchart_matlab)
    return next((form.read for form in formats if variables.keys() >= form.VARIABLES), None)
