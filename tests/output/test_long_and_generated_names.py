"""What the terminal shows of a table's long source names and generated nodes."""

from tables import saved

from consilience.cli.main import main

LONG = "National survey of " + "very " * 30 + "many people"
TABLE = f"source,estimates,events,total,bias\n{LONG},p,40,400,\nReg,p,20,500,ratio 1 (0.5 to 2)\n"


def test_a_long_source_name_wraps(tmp_path, capsys):
    main(["fit", str(saved(tmp_path, TABLE))])
    rows = [line for line in capsys.readouterr().out.splitlines() if "very" in line]
    assert sum(row.count("very") for row in rows) >= 30 and max(map(len, rows)) < 140


def test_the_prior_predictive_check_shows_no_generated_name(tmp_path, capsys):
    main(["prior-predictive", str(saved(tmp_path, TABLE))])
    shown = capsys.readouterr().out
    assert "Bias in Reg" in shown and "bias.Reg" not in shown
