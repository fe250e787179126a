"""Step 5 for anchored profiles. "Beat" stands for one cycle of any of them: a heartbeat, a pulse or a breath.

`judging` weighs each of the witness's events, with what `matching` and the `templates` know of this patient, and adds
those that it believes to the `train`. `rhythm` locks onto them, `cycles` draws them and teaches their shapes, and
`peaks` publishes them.
"""
