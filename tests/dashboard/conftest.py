import json
import re
import urllib.error
import urllib.request

import pytest

from streamwsf.io import simulator
from streamwsf.io.writers.table import write_csv


@pytest.fixture(scope="session")
def get():
    """The status and the body of a GET, with no proxy in the way."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def fetch(url, **headers):
        try:
            with opener.open(urllib.request.Request(url, headers=headers), timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    return fetch


@pytest.fixture(scope="session")
def channels(get):
    """Every channel's current values, by its stream's name and its label."""

    def current(url):
        streams = json.loads(get(f"{url}api/streams")[1])["streams"]
        return {(stream["name"], channel["label"]): channel for stream in streams for channel in stream["channels"]}

    return current


@pytest.fixture(scope="session")
def patient_file(tmp_path_factory):
    """No ectopic beat, so that the first rate, from two or three intervals, is the same wherever a reader joins."""
    path = tmp_path_factory.mktemp("patient") / "patient.csv"
    write_csv(path, simulator.noisy_recording(553, 120))
    return path


@pytest.fixture
def served(python, compiled):
    """Starts a command that serves a dashboard, and returns the process and the page's URL."""

    def start(*arguments):
        process = python("-m", "streamwsf", *arguments)
        for line in process.stderr:
            if found := re.search(r"http://127.0.0.1:\d+/", line):
                return process, found[0]
        raise AssertionError("the command ended without a dashboard")

    return start
