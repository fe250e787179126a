"""Saving an engine as bytes, and going on from them.

`checkpoint` is the format. `memory` is the part of it that every release can read, and `version_1` extracts that
part from the first format. `relocking` restores smooth components from it.
"""
