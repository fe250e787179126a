import numpy as np

from streamwsf.service import sinks


def test_beds_that_start_together_are_reminded_each_second_at_their_own_moments(monkeypatch):
    reminders, due = sinks.Reminders(), []
    for tenth in range(31):
        monkeypatch.setattr(sinks.time, "monotonic", lambda tenth=tenth: 1000 + tenth / 10)
        due.append([reminders.due(f"bed{k}") for k in range(200)])
    assert all(due[0])
    assert (np.sum(due[1:], axis=0) == 3).all()
    assert np.sum(due[1:], axis=1).max() < 40
