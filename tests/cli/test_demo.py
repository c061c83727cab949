import numpy as np
import pytest

import wlq
from wlq.cli import main


@pytest.mark.slow
def test_demo_prints_the_comparison_and_writes_the_pictures(tmp_path, capsys):
    assert main(["demo", "--output", str(tmp_path / "out")]) == 0
    out, err = capsys.readouterr()
    assert out.count("critical penalty  1.28196") == 2
    assert "H-infinity" in out
    assert not err
    pictures = list((tmp_path / "out").glob("*.png"))
    assert len(pictures) == 4
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in pictures)
    assert len((tmp_path / "out" / "comparison.csv").read_text().splitlines()) == 6


@pytest.mark.slow
def test_demo_chooses_the_radius_from_a_file_whatever_its_names(tmp_path, capsys):
    assert main(["demo", "--samples", str(wlq.examples.SAMPLE_FILE)]) == 0
    named = capsys.readouterr().out
    assert "chosen from them at 95% confidence" in named
    (tmp_path / "own.csv").write_text(wlq.examples.SAMPLE_FILE.read_text().replace("w", "gen"))
    assert main(["demo", "--samples", str(tmp_path / "own.csv")]) == 0
    out, err = capsys.readouterr()
    assert out == named
    assert "taken in order" in err


def test_mistakes_give_one_line_and_a_failing_status(tmp_path, capsys):
    np.savetxt(tmp_path / "narrow.txt", np.ones((9, 3)))
    np.savetxt(tmp_path / "short.txt", np.ones((2, 10)))
    mistakes = {
        "--radius": ["--radius", "-1"],
        "absent.csv": ["--samples", "absent.csv"],
        "narrow.txt": ["--samples", str(tmp_path / "narrow.txt")],
        "short.txt": ["--samples", str(tmp_path / "short.txt")],
        "cannot write": ["--output", str(tmp_path / "short.txt" / "out")],
    }
    for cause, arguments in mistakes.items():
        assert main(["demo", *arguments]) == 1
        out, err = capsys.readouterr()
        assert (out, err.count("\n")) == ("", 1)
        assert cause in err


@pytest.mark.parametrize(("flag", "shown"), [("--version", wlq.__version__), ("--help", "usage")])
@pytest.mark.parametrize("command", [[], ["demo"]])
def test_help_and_version(command, flag, shown, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command, flag])
    assert shown in capsys.readouterr().out


@pytest.mark.slow
def test_the_solar_example_designs_back_tests_and_draws(tmp_path, capsys):
    assert main(["demo", "--example", "solar", "--output", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("NREL", "disk margin", "of 11 windows"))
    assert (tmp_path / "backtest.png").read_bytes().startswith(b"\x89PNG")
    assert main(["demo", "--example", "solar", "--radius", "1"]) == 1
