from pdeinv.runs.progress import Progress


def test_a_log_gets_plain_lines_ever_more_seldom(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr("time.monotonic", lambda: now)
    with Progress(True, 0, 36_000) as progress:
        for now in range(1, 3600):
            progress.update(10 * now, "sampling", 0.25)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "sampling   0%  10 steps/s  60 min left  acceptance 0.25"
    assert 12 < len(lines) < 20


def test_a_judged_round_shows_its_figures_and_the_time_to_the_deadline(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr("time.monotonic", lambda: now)
    monkeypatch.setattr("time.perf_counter", lambda: now)
    with Progress(True, 0, 100, deadline=32) as progress:
        now = 2
        progress.judged(1000, 1234.5, 1.0234)
        progress.update(20, "sampling", 0.25)
    line = "sampling   2%  10 steps/s  30 s left  least ESS 1,234  worst R-hat 1.023\n"
    assert capsys.readouterr().err == line
