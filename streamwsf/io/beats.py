"""What a stream of beats is."""

from streamwsf.io.chunk import Layout

BEATS = Layout(0.0, ("channel", "interval_s", "usual", "confidence"), ("", "s", "", ""), "Misc")
"""A row per beat, stamped with its time, so there is no rate. `channel` counts the source's channels from 0."""
