"""Installs streamwsf into a clean environment outside the checkout, and uses it there as a newcomer would.

python tests/install.py          # from a wheel, built from the sdist
python tests/install.py --git    # from this repository's HEAD, by its URL
"""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def install(folder, from_git):
    source = f"git+{ROOT.as_uri()}"
    if not from_git:
        subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True, stdout=subprocess.DEVNULL)
        (source,) = folder.glob("*.whl")
    venv.create(folder / "venv", with_pip=True)
    scripts = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run(
        [scripts / "pip", "install", "--quiet", "--disable-pip-version-check", source], check=True, env=ENVIRONMENT
    )
    return scripts / "streamwsf"


def try_the_demo(command, folder):
    get = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    options = {"cwd": folder, "env": ENVIRONMENT, "text": True, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([command, "demo", "--seconds", "30"], **options) as demo:
        try:
            url = next(found[0] for line in demo.stdout if (found := re.search(r"http://127\S+", line)))
            for path in ("", "main.js", "vendor/uPlot.iife.min.js", "vendor/uPlot.LICENSE"):
                assert get(url + path, timeout=60).read(), path
            states = []
            while "LOCKED" not in states:  # ends with an error if the demo does
                time.sleep(0.5)
                streams = json.load(get(f"{url}api/streams", timeout=60))["streams"]
                states = [channel["state"] for stream in streams for channel in stream["channels"]]
            printed = demo.stdout.read()
        except BaseException:
            demo.kill()
            raise
    gains = [float(gain) for gain in re.findall(r"\(([+-][\d.]+) dB\)", printed)]
    assert demo.returncode == 0, printed
    assert len(gains) == 3, printed
    assert min(gains) > 3, printed


def try_denoise(command, folder):
    rows = (f"{i / 100},{math.sin(2 * math.pi * 1.2 * i / 100) + 0.01 * math.sin(i * i)}\n" for i in range(3000))
    (folder / "in.csv").write_text("time,PLETH\n" + "".join(rows))
    subprocess.run([command, "denoise", "in.csv", "-o", "out.csv"], cwd=folder, env=ENVIRONMENT, check=True)
    header, *lines = (folder / "out.csv").read_text().splitlines()
    assert len(lines) == 3000
    assert abs(float(lines[2500].split(",")[header.split(",").index("PLETH.rate")]) - 72) < 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        command = install(Path(name), "--git" in sys.argv[1:])
        try_the_demo(command, Path(name))
        try_denoise(command, Path(name))
    print("The installed package works.")
