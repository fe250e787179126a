"""Step 4 for anchored profiles. "Beat" stands for one cycle of any of them: a heartbeat, a pulse or a breath.

`matching` finds events, `screening` and `contest` decide which are beats, `rhythm` locks onto them, and `cycles` draws
them and teaches their shapes.
"""
