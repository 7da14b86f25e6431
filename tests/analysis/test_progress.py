import pytest

from jaxsim.execution import progress


@pytest.fixture
def clock(monkeypatch):
    seconds = [0]
    monkeypatch.setattr(progress, "monotonic", lambda: seconds[0])
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    return seconds


def test_a_log_has_lines_while_the_work_goes_on_and_its_pace_leaves_out_compiling(clock, capsys):
    with progress.bar(True, "Sweeping", 100, 20) as tick:
        assert capsys.readouterr().err == "Sweeping (compiling): 20 % after 0:00:00\n"
        for clock[0], amount in ((60, 10), (61, 10), (80, 10)):
            tick(amount)
        assert capsys.readouterr().err.splitlines() == [
            "Sweeping: 30 % after 0:01:00",
            "Sweeping: 50 % after 0:01:20, about 0:00:50 left",
        ]
    assert capsys.readouterr().err == "Sweeping: 100 % after 0:01:20\n"


def test_a_days_work_has_a_line_at_least_every_ten_minutes_and_not_many_more(clock, capsys):
    with progress.bar(True, "Sweeping", 86_400) as tick:
        for clock[0] in range(86_400):
            tick(1)
    assert 144 <= len(capsys.readouterr().err.splitlines()) < 180


def test_work_that_fails_is_not_logged_as_done(clock, capsys):
    with pytest.raises(KeyError), progress.bar(True, "Running", 10):
        raise KeyError
    assert "100 %" not in capsys.readouterr().err
