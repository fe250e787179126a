"""Times `analyze` on an hour of simulated ECG at 250 Hz: python tests/benchmarks/paper_hour.py METHOD PROFILE"""

import resource
import sys
import time

import numpy as np

from streamwsf import analyze
from streamwsf.io import simulator

if __name__ == "__main__":
    method, profile = sys.argv[1:]
    x = np.concatenate([chunk.samples[:, 0] for chunk in simulator.noisy_recording(0, 3600)])
    analyze(x[:15_000], 250, method=method, profile=profile)  # loads the kernels
    start = time.process_time()
    analyze(x, 250, method=method, profile=profile)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in kilobytes
    print(f"{method}, {profile}: {time.process_time() - start:.0f} s, {peak_mb:.0f} MB")
