"""Step 6, the trace. In: the conditioned signal and the model. Out: the baseline and the denoised samples.

`baseline` is a Whittaker smoother. `residual` splits what the model leaves into octave bands and applies Wiener gains,
for the levels that `noise` estimates. `gate` is a network that scales an ECG's bands again, to remove motion and
muscle noise.
"""
