"""Step 5, the wave shape. In: samples, and beats or a ridge. Out: the buffer's row MODEL, A(t)·s(2πφ(t)).

`fitting` is the paper's trigonometric regression with its order criteria, on exponentially weighted sums. The phase
φ(t) comes from `cycles`, which anchors it at each beat, or from `tracking`, a fixed-lag Kalman smoother that
`components` runs for each smooth oscillation.
"""
