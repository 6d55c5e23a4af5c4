"""What long work shows while it runs."""

from bearing_localization.io import outputs


def test_a_log_file_gets_whole_lines_and_no_carriage_returns(capsys, monkeypatch):
    monkeypatch.setattr(outputs, "_LOG_PERIOD_S", 0.0)
    with outputs.progress_bar("reading", 2, " s") as bar:
        bar.update()
        bar.update()
    text = capsys.readouterr().err
    assert "\r" not in text and "\x1b" not in text and text.endswith("\n")
    assert all(line.startswith("reading") for line in text.splitlines()) and "2/2" in text
