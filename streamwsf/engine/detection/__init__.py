"""Step 3, the beat detector. In: a hop of conditioned samples. Out: the log-odds of a beat at each frame.

`features` resamples, filters and normalises the signal. `detector` runs a temporal convolutional network on those
frames, and picks the peaks of its output as candidate beats.
"""
