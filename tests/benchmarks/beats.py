"""Finds the beats of whole annotated ECG records, every lead by itself, and prints how streamwsf and its peers do.

pip install ".[peers]"    # or ".[bench]", without the columns of SleepECG and NeuroKit2
python tests/benchmarks/beats.py mitdb --noise nstdb
"""

import argparse
import sys
from collections import defaultdict
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import recordings
import scores
import wfdb
from recordings import FITTED, PATIENTS

from streamwsf import denoise

NOISES, SNR_DB = ("motion", "muscle"), 0
OURS = "streamwsf"


@dataclass(frozen=True)
class Lead:
    record: recordings.Record
    recorded: np.ndarray
    """The samples as they are in the file."""
    flutter: np.ndarray
    """For each sample, whether it is marked as ventricular flutter or fibrillation, where no beats are labelled."""


def parser() -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    found.add_argument("folder", type=Path, help="WFDB records with .atr beat annotations, such as MIT-BIH")
    found.add_argument("--noise", type=Path, metavar="FOLDER", help="the Noise Stress Test Database: ma, em and bw")
    found.add_argument("--records", nargs="+", metavar="NAME", help="the records to use (default: all)")
    found.add_argument("--seconds", type=float, metavar="S", help="only so much of each, 30 or more (default: all)")
    return found


def ours(x, fs):
    """The beats, and the rate and the quality at each sample. They are what a live stream gets."""
    block = denoise(x, fs)
    return block.beats.sample, block.rate, block.quality


def sleep_ecg(x, fs):
    import sleepecg

    return sleepecg.detect_heartbeats(x, fs)


def neurokit(x, fs):
    """NeuroKit2's default cleaning and detector."""
    import neurokit2

    cleaned = neurokit2.ecg_clean(x, sampling_rate=round(fs))
    return neurokit2.ecg_findpeaks(cleaned, sampling_rate=round(fs))["ECG_R_Peaks"]


def installed_peers():
    peers = {"sleepecg": ("SleepECG (offline)", sleep_ecg), "neurokit2": ("NeuroKit2 (offline)", neurokit)}
    return dict(peer for package, peer in peers.items() if find_spec(package))


def read_leads(path: Path, seconds: float | None):
    whole, notes = wfdb.rdrecord(str(path)), wfdb.rdann(str(path), "atr")
    signals, labels = whole.p_signal[: None if seconds is None else round(seconds * whole.fs)], np.array(notes.symbol)
    if len(signals) < 30 * whole.fs:
        raise ValueError(f"it holds {len(signals) / whole.fs:.0f} s, and 30 s are needed")
    use, flutter = np.isin(labels, recordings.BEAT_LABELS) & (notes.sample < len(signals)), np.zeros(len(signals), bool)
    for at, label in zip(notes.sample, labels, strict=True):
        if label in ("[", "]"):
            flutter[at:] = label == "["
    for number, x in enumerate(signals.T):
        if not np.isfinite(x).all() or not np.ptp(x):
            print(f"Left out lead {number} of {path.name}: it has gaps or is flat.", file=sys.stderr)
            continue
        level = recordings.highpass(x, whole.fs, 0.5)
        record = recordings.Record(f"{path.name} {number}", whole.fs, 0, level, notes.sample[use], labels[use])
        yield Lead(record, x, flutter)


def usable_leads(options):
    for name in options.records or sorted(path.stem for path in options.folder.glob("*.atr")):
        try:
            yield from ((name, lead) for lead in read_leads(options.folder / name, options.seconds))
        except (OSError, ValueError) as reason:
            print(f"Left out {name}: {reason}.", file=sys.stderr)


def versions(lead: Lead, noises):
    yield "clean", lead.recorded
    for kind in NOISES if noises else ():
        noise = recordings.noisy(lead.record, kind, SNR_DB, noises) - lead.record.clean
        yield f"{kind} {SNR_DB} dB", lead.recorded + noise


def counts(lead: Lead, found):
    """The beats that match, those labelled, and those found."""
    true, found = (at[~lead.flutter[at.astype(int)]] for at in (lead.record.beats, np.asarray(found)))
    return np.array([scores.matches(true, found, lead.record.fs), len(true), len(found)])


def percent(part, whole) -> str:
    return f"{100 * part / whole:.2f}" if whole else "n/a"


def table(header, rows) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def beats_table(totals, methods) -> str:
    rows = []
    for key in sorted(totals, key=lambda key: PATIENTS.index(key[0])):
        cells = [f"{percent(hits, true)} / {percent(hits, found)}" for hits, true, found in totals[key].values()]
        rows.append([*key, str(totals[key][OURS][1]), *cells])
    return table(["Patients", "Signal", "Beats", *methods], rows)


def quality_table(seconds) -> str:
    keys, columns = sorted(seconds, key=lambda key: PATIENTS.index(key[0])), []
    for key in keys:
        quality, right = np.concatenate(seconds[key], axis=1)
        tenths = np.minimum(10 * quality, 9).astype(int)
        tallies = zip(np.bincount(tenths, right, 10), np.bincount(tenths, minlength=10), strict=True)
        columns.append([f"{percent(hits, count)} % of {count}" if count else "none" for hits, count in tallies])
    names = [f"{tenth / 10:.1f} to {(tenth + 1) / 10:.1f}" for tenth in range(10)]
    return table(["Quality", *map(", ".join, keys)], zip(names, *columns, strict=True))


def main() -> None:
    options = parser().parse_args()
    if options.seconds is not None and options.seconds < 30:
        sys.exit("--seconds must be 30 or more.")
    try:
        noises = recordings.read_noises(options.noise) if options.noise else {}
    except (OSError, ValueError) as reason:
        sys.exit(f"--noise must be a folder with the records ma, em and bw, of two channels each: {reason}")
    peers, names, leads = installed_peers(), defaultdict(set), 0
    totals, seconds = defaultdict(lambda: defaultdict(int)), defaultdict(list)
    for name, lead in usable_leads(options):
        patients, fs, leads = PATIENTS[name in FITTED], lead.record.fs, leads + 1
        names[patients].add(name)
        for signal, x in versions(lead, noises):
            beats, rate, quality = ours(x, fs)
            for method, found in {OURS: beats, **{peer: find(x, fs) for peer, find in peers.items()}}.items():
                totals[patients, signal][method] += counts(lead, found)
            at, right = scores.rates_given(lead.record, rate)
            seconds[patients, "clean" if signal == "clean" else "noisy"].append([quality[at], right])
    if not leads:
        sys.exit(f"No usable record in {options.folder}. Each needs its header, its samples and an .atr file.")
    print(f"Sensitivity / precision in %, within {1000 * scores.MATCH_S:.0f} ms:\n")
    print(beats_table(totals, [OURS, *peers]))
    print("\nOf the seconds with a rate, the share that is right:\n")
    print(quality_table(seconds))
    print(
        f"\nLeads: {leads}, each from its first sample. Beats are not scored in ventricular flutter.\n"
        f"A rate is right within 10 % or 5 a minute of the labels of the last {scores.RATE_S} s."
    )
    for patients in PATIENTS:
        print(f"Records {patients}: {', '.join(sorted(names[patients])) or 'none'}.")


if __name__ == "__main__":
    main()
