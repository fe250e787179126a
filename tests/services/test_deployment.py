"""The systemd units and the Prometheus files."""

import re
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families


def scrape(url):
    with build_opener(ProxyHandler({})).open(f"{url}metrics", timeout=30) as response:
        families = text_string_to_metric_families(response.read().decode())
    return [sample for family in families for sample in family.samples]


def test_systemd_has_no_complaint_about_the_units(services, tool, tmp_path):
    (tmp_path / "streamwsf@recorded.service.d").mkdir()
    for file in (services / "systemd").iterdir():
        folder = tmp_path / "streamwsf@recorded.service.d" if file.suffix == ".conf" else tmp_path
        # The program must exist to be verified.
        (folder / file.name).write_text(file.read_text().replace("/opt/streamwsf/bin/streamwsf", sys.executable))
    units = (
        "streamwsf@plain.service",
        "streamwsf@recorded.service",
        "streamwsf-ward@a.service",
        "streamwsf-dashboard.service",
    )
    report = tool("systemd-analyze", "verify", *(tmp_path / unit for unit in units))
    assert "streamwsf" not in report  # A misspelt key or value is only a warning.
    assert str(tmp_path) not in report


def test_every_alert_fires_when_it_should_and_not_before(services, tool):
    cases = Path(__file__).with_name("alert_cases.yml")
    alerts = re.findall(r"alert: (\w+)", (services / "prometheus/alerts.yml").read_text())
    report = tool("promtool", "check", "config", "--lint-fatal", services / "prometheus/prometheus.yml")
    assert f"{len(alerts)} rules found" in report
    assert set(re.findall(r"alertname: (\w+)", cases.read_text())) == set(alerts)
    tool("promtool", "test", "rules", cases)


@pytest.mark.parametrize("service", ["record.conf"], indirect=True)
def test_the_units_serve_all_that_the_rules_use(service, services, start_unit, name, endpoint, wait_for, tmp_path):
    def locked(url):
        return any(s.name == "streamwsf_state" and (s.labels["stream"], s.value) == (name, 1) for s in scrape(url))

    _, dashboard = start_unit("streamwsf-dashboard.service", ENDPOINTS=endpoint, LISTEN="127.0.0.1:0")
    wait_for(lambda: locked(service.url) and locked(dashboard))
    wait_for((tmp_path / "first.csv").exists)

    served, checked = scrape(service.url), set()
    text = (services / "prometheus/alerts.yml").read_text()
    for rule in text.split("- alert:")[1:]:
        expression = re.search(r"expr: (.+)", rule)[1]
        labels = set(re.findall(r"\$labels\.(\w+)", rule))
        labels |= set(re.findall(r"\w+", " ".join(re.findall(r"\b(?:on|by) \((.*?)\)", expression))))
        for metric, selector in re.findall(r"(streamwsf_\w+)(\{.*?\})?", expression):
            wanted = dict(re.findall(r'(\w+)="(.*?)"', selector))
            assert len(wanted) == selector.count('"') / 2, "only = matchers can be checked"
            found = [s for s in served if s.name == metric and wanted.items() <= s.labels.items()]
            assert found, f"{metric}{selector} is not served"
            assert labels - {"job", "instance"} <= found[0].labels.keys(), rule  # Prometheus adds those two.
            checked.add(metric)
    assert checked == set(re.findall(r"streamwsf_\w+", text))
    (job,) = re.findall(r"job_name: (\w+)", (services / "prometheus/prometheus.yml").read_text())
    assert set(re.findall(r'job="(.*?)"', text)) == {job}
