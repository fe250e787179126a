"""Step 6, the trace. In: the conditioned signal and the model. Out: the baseline, the output and its error band.

`baseline` is a Whittaker smoother. `residual` splits what the model leaves into octave bands and applies Wiener gains,
for the levels that `noise` estimates. For an ECG, `gate` is a network that weights those bands again, with the model
and the `recall` of the last beats, to remove motion and muscle noise. It reads `gate_features`, and `guard` holds it
open. The gate also gives the error band, which for any other profile comes from `uncertainty`.
"""
