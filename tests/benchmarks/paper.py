"""Reruns the experiments of Ruiz and Colominas (2022), and writes them beside the authors' results.

python tests/benchmarks/paper.py docs/paper.md --ppg bidmc_01_Signals.csv --fantasia fantasia/*.hea --fetal r08_edfm.mat
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import paper_experiments as experiments
from paper_experiments import CRITERIA, METHODS, PULSE_SNRS_DB
from scipy import stats
from scipy.io import loadmat

from streamwsf import InputError
from streamwsf.io.writers import safely
from streamwsf.recordings.analysis import excerpt

# From the result files that the authors saved with their code.
THEIR_ONE = (60, 60, 72, 59)
THEIR_TWO = {0: (61, 67, 75, 40), 10: (70, 80, 98, 98)}
THEIR_PULSES = {"gcv": (14.5, 24.1, 31.2, 33.8), "hard": (9.8, 17.9, 26.0, 34.2), "soft": (8.1, 16.7, 25.1, 33.4)}
THEIR_FANTASIA = {"ecg": (40, "27 (7 to 43)", "33 % (1 %)"), "resp": (40, "9 (3 to 27)", "")}
FANTASIA_S, FANTASIA_FS, FETAL_FS = 200, 250, 1000
SIGNIFICANCE = 0.05


def table(header, rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])


def percent(shares):
    return [f"{100 * share:.0f} %" for share in shares]


def orders(runs, rng):
    examples = experiments.examples(rng)
    yield "## Single signals (section 4.1)"
    yield "The order that each criterion picks for one modulated signal, as `paper` / `refined`."
    yield table(["True order", "SNR", *CRITERIA], [
        [order, f"{snr_db} dB" if np.isfinite(snr_db) else "no noise",
         *map("{} / {}".format, *(examples[order, snr_db, method] for method in METHODS))]
        for order, snr_db in dict.fromkeys(key[:2] for key in examples)
    ])  # fmt: skip

    one = experiments.one_component(runs, rng)
    yield "## One component (section 4.2)"
    yield (
        f"Exact orders among {48 * runs} signals: three modulations, the orders 1, 3, 6 and 9, and 0 to 15 dB. As in "
        "the authors' saved results, and unlike their text, the rate is 2000 Hz, the amplitude is constant, and the "
        "phases are `100t`, `50t + 15t²` and `60t + 15·cos(2πt)/2π`."
    )
    rows = [["all", "authors", *(f"{share} %" for share in THEIR_ONE)]]
    for label, shares in [("all", one.mean(axis=0)), *zip(("0 dB", "5 dB", "10 dB", "15 dB"), one, strict=True)]:
        rows += [[label, f"`{method}`", *percent(row)] for method, row in zip(METHODS, shares, strict=True)]
    yield table(["SNR", "", *CRITERIA], rows)

    yield "## Two components (section 4.3)"
    yield f"Both orders, 4 and 3, exact among {6 * runs} pairs of chirps at each SNR."
    rows = []
    for snr_db, shares in zip((0, 10, 20), experiments.two_components(6 * runs, rng), strict=True):
        if snr_db in THEIR_TWO:
            rows.append([f"{snr_db} dB", "authors", *(f"{share} %" for share in THEIR_TWO[snr_db])])
        rows += [[f"{snr_db} dB", f"`{method}`", *percent(row)] for method, row in zip(METHODS, shares, strict=True)]
    yield table(["SNR", "", *CRITERIA], rows)


def pulses(files, count, rng):
    recordings = [excerpt.read(file, None, None, "ppg", False, 0, None) for file in files]
    signals = [(found.samples, found.fs) for found in recordings] or [experiments.simulated_ppg(10 * count)]
    shapes = [shape for x, fs in signals for shape in experiments.pulse_shapes(x, fs, -(-count // len(signals)))]
    found = experiments.pulses(shapes, rng)
    source = " and ".join(f"`{file.name}`" for file in files) or "the simulator's PPG"
    header = [f"{snr_db} dB in" for snr_db in PULSE_SNRS_DB]
    yield "## Pulse waves (section 5)"
    yield (
        f"Median output SNR in dB over {len(shapes)} wave shapes, each the median cycle of a stretch of {source}. The "
        "authors' results, in brackets, are for other shapes, from the Pulse Wave Database. `hard` and `soft` are the "
        "STFT thresholds, `refined` uses GCV, and the other rows are `paper`."
    )
    rows = []
    for name, snrs_db in found.items():
        theirs = [f" ({value})" for value in THEIR_PULSES.get(name, ())] or [""] * len(header)
        rows.append([name, *map("{:.1f}{}".format, np.median(snrs_db, axis=1), theirs)])
    yield table(["", *header], rows)
    del found["refined"]
    yield (
        "Friedman's test on the paper's ten ways, with mean ranks (10 is best). A star marks a difference from GCV at "
        f"{SIGNIFICANCE}, after Bonferroni's correction for 45 pairs. Shapes from one recording are alike, so this "
        "speaks for these recordings only."
    )
    yield table(["", *header], friedman(found))


def friedman(found):
    """Rows of mean ranks, then the p-value. `found` holds each way's scores, by condition and case."""
    scores = np.array(list(found.values()))
    ways, _, cases = scores.shape
    ranks = stats.rankdata(scores, axis=0).mean(axis=2)
    least = stats.norm.isf(SIGNIFICANCE / (ways * (ways - 1))) * np.sqrt(ways * (ways + 1) / (6 * cases))
    differs = np.abs(ranks - ranks[list(found).index("gcv")]) > least
    rows = [
        [name, *(f"{rank:.1f}" + r" \*" * bool(star) for rank, star in zip(ranks[i], differs[i], strict=True))]
        for i, name in enumerate(found)
    ]
    return [*rows, ["p", *(f"{stats.friedmanchisquare(*each).pvalue:.0e}" for each in scores.swapaxes(0, 1))]]


def fantasia_signals(files):
    """(profile, samples, rate) of each record's ECG and respiration. A `.npy` file is an ECG alone."""
    for file in files:
        if file.suffix == ".npy":
            yield "ecg", np.load(file)[: FANTASIA_S * FANTASIA_FS], FANTASIA_FS
            continue
        for profile in THEIR_FANTASIA:
            found = excerpt.read(file, None, profile, profile, False, 0, FANTASIA_S)
            yield profile, found.samples, found.fs


def fantasia(files):
    found = {profile: [] for profile in THEIR_FANTASIA}
    for profile, x, fs in fantasia_signals(files):
        found[profile].append(experiments.fantasia(x, fs, profile))
    rows = []
    for profile, results in found.items():
        if not results:
            continue
        rows.append([profile, "authors", *THEIR_FANTASIA[profile]])
        for at, method in enumerate(METHODS):
            done = np.array([result[at] for result in results if np.isfinite(result[at, 0])])
            cells = ["all refused", ""]
            if len(done):
                cells[0] = "{:.0f} ({:.0f} to {:.0f})".format(*np.percentile(done[:, 0], [50, 0, 100]))
                if profile == "ecg":
                    cells[1] = "{} ({})".format(*percent(np.percentile(done[:, 1], [50, 0])))
            rows.append([profile, f"`{method}`", f"{len(done)} of {len(results)}", *cells])
    yield "## Fantasia (section 6)"
    yield (
        f"GCV's order on {FANTASIA_S} s of each record (Iyengar et al. 1996, from PhysioNet). The QRS size is that of "
        "the model alone against the recording's, peak to peak in the band from 0.67 to 40 Hz, for the median beat."
    )
    yield table(["Signal", "", "Records analyzed", "Median order (range)", "Median QRS size kept (worst)"], rows)


def fetal(file):
    scalp, *abdomen = loadmat(file)["val"][:5].astype(float)
    beats = experiments.r_peaks(scalp, FETAL_FS, 0.28)
    rows = []
    for number, lead in enumerate(abdomen, 1):
        found = experiments.fetal(lead, beats, FETAL_FS).values()
        rows.append([number, *("refused" if cell is None else "{} / {}".format(*cell) for cell in found)])
    yield "## Mother and fetus"
    yield (
        f"Not in the paper. Each abdominal lead of `{file.name}` (Jezewski et al. 2012, from PhysioNet; "
        f'{len(scalp) / FETAL_FS:.0f} s) is analyzed by itself with `profile="ecg"`, `components=2` and '
        f"`band_hz={experiments.FETAL_BAND_HZ}`. The last column is a `Denoiser` on what the model of a first one "
        f"leaves. A peak detector finds **{len(beats)} beats** in the fetal scalp lead. Each cell gives how many of "
        "them have a beat of the second component within 50 ms, after the best constant shift, and then how many beats "
        "that component drew. Chance alone matches about a quarter of those drawn."
    )
    yield table(["Lead", *(f"`{method}`" for method in METHODS), "live"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("page", type=Path, help="the Markdown file to write")
    parser.add_argument("--runs", type=int, default=10, help="signals for each setting of section 4.2")
    parser.add_argument("--shapes", type=int, default=20, help="pulse wave shapes")
    parser.add_argument(
        "--ppg", type=Path, nargs="+", default=[], help="recordings to take them from, or the simulator"
    )
    parser.add_argument("--fantasia", type=Path, nargs="+", default=[], help="records, or .npy files of ECG at 250 Hz")
    parser.add_argument("--fetal", type=Path, help="a .mat record of the Abdominal and Direct Fetal ECG Database")
    options = parser.parse_args()
    if min(options.runs, options.shapes) < 1:
        parser.error("--runs and --shapes must be 1 or more")
    command = f"python tests/benchmarks/paper.py docs/paper.md --runs {options.runs} --shapes {options.shapes}"
    command += " --ppg FILE..." * bool(options.ppg) + " --fantasia RECORD..." * bool(options.fantasia)
    command += " --fetal FILE" * bool(options.fetal)
    head = [
        "# The paper's experiments",
        "The experiments of Ruiz and Colominas (2022) with both methods of [`analyze`](analysis.md), beside the "
        "results that the authors saved. `paper` has the [departures](analysis.md#departures-from-the-paper) listed "
        "there, so it need not match them. This page is written by:",
        f"```sh\n{command}\n```",
    ]
    rng = np.random.default_rng(0)
    try:
        for file in filter(None, [*options.ppg, *options.fantasia, options.fetal, Path(__file__)]):
            safely.prepare_outputs([file], [options.page])
        recorded = [*(fantasia(options.fantasia) if options.fantasia else ())]
        recorded += fetal(options.fetal) if options.fetal else ()
        parts = [*head, *orders(options.runs, rng), *pulses(options.ppg, options.shapes, rng), *recorded]
        options.page.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    except (InputError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
