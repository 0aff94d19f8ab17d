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
