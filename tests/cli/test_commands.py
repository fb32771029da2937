import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

from mqlink import schemes
from mqlink.cli import app
from mqlink.theory.information import sampled_information
from tests.support import RELAY, ROOT, SIGMAS, counts_in, python, read_csv, relay

RUN_COLUMNS = (
    "curve snr_db ebno_db alpha correlation rate blocks block_errors bits bit_errors bler bler_low bler_high ber "
    "power_ratio link_load stopped_by seconds method"
)
RATE_COLUMNS = (
    "snr_db alpha correlation cutset cf cf_burst df mq mq_sign mq_soft mq_df mq_cf crossover mq_trellis lattice "
    "lattice_burst"
)


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.toml").write_text(RELAY)


def mqlink(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_run_then_plot(tmp_path):
    label = "[bold]$x"
    output = mqlink(
        "run", "link.toml", "--set", f'curves=[{{label="{label}"}}]', "--set", "plot.normal_approximation=true"
    )
    assert label in output.stdout
    folder = tmp_path / "results" / "link"
    assert list(read_csv(folder / "results.csv")[0]) == RUN_COLUMNS.split()
    assert (folder / "bler.pdf").read_bytes().startswith(b"%PDF")
    mqlink("plot", folder, folder, "--out", "both.svg")
    assert counts_in("both.svg.csv") == counts_in(folder / "results.csv")


def test_run_over_correlation_and_over_a_recording(tmp_path):
    mqlink("run", "link.toml", "--out", "a", "--set", "sweep.snr_db=-10", "--set", "sweep.correlation=[0.9, 1]")
    assert [(row["correlation"], row["bler"] == "0.0") for row in read_csv("a/results.csv")] == [
        ("0.9", False),
        ("1.0", True),
    ]
    rng = np.random.default_rng(0)
    np.save("noise.npy", rng.laplace(size=(5000, 1)) * [1, 3] + 0.01 * rng.normal(size=(5000, 2)))
    notes = mqlink("run", "link.toml", "--out", "b", "--set", "channel.recording=noise.npy").stderr
    assert "estimated correlation is 0.9999" in notes
    assert "reuses" in notes
    assert {row["block_errors"] for row in read_csv("b/results.csv")} == {"0"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run link.toml --set channel.alpha=0.99", "link.toml: scheme: MQ cannot work at alpha = correlation = 0.99"),
        ("run link.toml --set code.kind=ldpc --set code.path=h.alist", "h.alist does not exist"),
        ("run absent.toml", "absent.toml does not exist. Check its name and folder, or start from an example"),
        ("run link", "Did you mean link.toml?"),
        ("run configs/relay_bler.toml", "run 'mqlink init relay_bler'"),
        ("threshold thresholds", "run 'mqlink init thresholds'"),
        ("rates configs/paper/fig8a.toml", "run 'mqlink init fig8a'"),
        ("design relay_design.toml", "run 'mqlink init relay_design'"),
        ("run link.toml --set plot.y_range=[-20,0]", "is logarithmic"),
        ("run link.toml --set plot.y_range=[1e-320,1e300]", "give ends within ±1e+100"),
        ("run link.toml --set plot.y_range=[1e-320,1]", "Give ends of at least 1e-100"),
        pytest.param(f"run link.toml --set title={'x' * 5000}", "title has 5,000 characters", id="long_title"),
        pytest.param(f"plot . --set y_label={'x' * 501}", "at most 500 characters", id="long_label"),
        ("run link.toml --set plot.math=true --set title=$x", "dollar sign without a partner"),
        ("threshold link.toml --set plot.math=true --set plot.x_label=$x^$", "cannot be typeset"),
        ("rates link.toml --set plot.size=wide", "plot.size = 'wide': give \"one-column\""),
        ("plot . --set plot.x_range=[3,1]", "the lower end and then the upper end"),
        ("plot . --set plot.legnd=below", "Did you mean 'legend'"),
        ("plot . --set plot.limits=cf", "changes only how stored results look"),
        ("plot . --set sweep.seed=2", "changes only how stored results look"),
        ("plot . --set plot.formats=svg", "its file's extension"),
        ("plot . --set plot.size", "write key=value"),
        ("run link.toml --out link.toml/x", "a file is in its way"),
        ("rates link.toml --set sweep.ebno_db=1", "Give snr_db"),
        ("rates link.toml --set channel.noise=laplace", "noise = 'laplace': the rates of the theory hold for Gaussian"),
        ("design link.toml --set channel.noise=impulsive --rate 1/2", "hold for Gaussian noise only"),
        ("design link.toml --set channel.assumed_alpha=-2", "assumed_alpha: the designer takes a receiver that knows"),
        ("design link.toml --rate 0,5", "decimal comma"),
        ("design link.toml --set channel.alpha=[2,3]", "takes one"),
        ("design link.toml --length 5000", "Give --rate too"),
        ("design link.toml --rate 1/2 --length 1e6", "1,000 to 200,000"),
        ("plot .", "has no counts.sqlite"),
        ("init relay_blr", "Did you mean 'relay_bler'"),
    ],
)
def test_bad_input_is_one_message_and_status_2(arguments, message, tmp_path):
    lines = [line for line in mqlink(*arguments.split(), status=2).stderr.splitlines() if not line.startswith("Note")]
    assert len(lines) == 1
    assert message in lines[0]
    assert [path.name for path in tmp_path.iterdir()] == ["link.toml"]


def test_rates_has_a_value_at_the_dip_and_empty_cells_where_undefined():
    mqlink("rates", "link.toml", "--out", ".", "--set", "sweep.snr_db=-10", "--set", "sweep.alpha=[0.99, 2]")
    dip, other = read_csv("rates.csv")
    assert list(dip) == RATE_COLUMNS.split()
    assert (dip["alpha"], dip["mq"], dip["mq_df"]) == ("0.99", "0.0", "")
    assert float(other["mq_soft"]) == pytest.approx(0.4665368, abs=1e-6)
    mqlink("rates", ROOT / "configs" / "multi_relay.toml", "--out", ".")
    assert float(read_csv("rates.csv")[0]["cutset"]) == pytest.approx(4 + np.log2(1.001) / 2)


@pytest.mark.parametrize(
    ("kind", "scheme", "model_error"), [("mq", schemes.MQ, 0), ("trellis-mq", schemes.TrellisMQ, 0.005)]
)
def test_rates_gives_the_information_in_the_llrs_of_the_configs_scheme(kind, scheme, model_error):
    settings = ["--set", f"scheme.kind={kind}", "--set", "sweep.snr_db=-16", "--set", "plot.formats=mat"]
    mqlink("rates", ROOT / "configs" / "relay_burst.toml", "--out", ".", *settings)
    (row,) = read_csv("rates.csv")
    tabulated = float(row[f"scheme: {kind} soft"])

    link = relay(scheme=scheme(receiver="soft", points=4, levels=4, duty=0.5, step="auto"))
    found = link.sampler.signals(200, -16.0, [1])
    rates = link.rate * (1 - np.logaddexp(0, found["llr"] * (1 - 2 * found["codeword"])).mean(axis=1) / np.log(2))
    assert tabulated == pytest.approx(rates.mean(), abs=model_error + SIGMAS * rates.std() / np.sqrt(200))
    line = loadmat("rates.mat", simplify_cells=True)["series"][-1]
    assert "MQ, soft, 5G LDPC (" in line["label"]
    assert line["y"] == tabulated


def test_rates_has_a_column_for_each_curve_and_a_note_for_each_gap(tmp_path):
    curves = """
        [[curves]]
        label = "hard"
        [[curves]]
        label = "soft"
        scheme = { receiver = "soft", step = "paper" }
        [[curves]]
        label = "trellis"
        scheme = { kind = "trellis-mq", step = "auto" }
        [[curves]]
        label = "mistuned"
        channel.assumed_correlation = 0.9
    """
    (tmp_path / "link.toml").write_text(RELAY + curves)
    settings = ["--set", "sweep.snr_db=-10", "--set", "sweep.alpha=[0.99, 2, 100]"]
    notes = mqlink("rates", "link.toml", "--out", ".", *settings).stderr
    dip, usual, strong = read_csv("rates.csv")
    for column, name in (("hard", "mq"), ("soft", "mq_soft"), ("trellis", "mq_trellis")):
        assert float(usual[f"scheme: {column}"]) == pytest.approx(float(usual[name]), abs=1e-6)
    assert (
        dip["scheme: hard"]
        == dip["scheme: trellis"]
        == strong["mq_trellis"]
        == usual["scheme: mistuned, on its own channel"]
        == ""
    )
    assert "'hard' is left out at 1 of 3 points: scheme: MQ cannot work" in notes
    assert "'trellis' is left out at 1 of 3 points" in notes
    # For the strong relay, the link tunes to a step that is fine enough for the formula.
    strong_link = relay(alpha=100.0, scheme=schemes.TrellisMQ())
    signals = strong_link.sampler.signals(100, -10.0, [1])
    expected = sampled_information(signals["codeword"], signals["llr"])
    assert float(strong["scheme: trellis"]) == pytest.approx(expected, abs=0.03)
    assert "without mismatch" in notes


def test_rates_gives_no_rate_where_a_syndrome_is_too_short():
    settings = ["--set", "scheme.step_scale=0.6", "--set", "sweep.snr_db=-19"]
    notes = mqlink("rates", ROOT / "configs" / "relay_cf.toml", "--out", ".", *settings).stderr
    assert "shorter than its plane's entropy" in notes
    assert read_csv("rates.csv")[0]["scheme: CF, 8 states, k = 86,528"] == ""


def test_all_eight_panels_draw(tmp_path):
    for path in (ROOT / "configs" / "paper").iterdir():
        mqlink("rates", path)
    assert len(list(tmp_path.glob("results/*/rates.png"))) == 8


@pytest.mark.parametrize(("rate", "changes"), [("1/2", []), ("1.2", []), ("0.9", ["--set", "channel.correlation=1"])])
def test_a_design_runs_unchanged(rate, changes):
    mqlink(
        "design",
        "link.toml",
        "--out",
        ".",
        "--rate",
        rate,
        "--set",
        "code.k=500",
        "--set",
        "code.n=999",
        "--set",
        "sweep.snr_db=-15",
        *changes,
    )
    assert list(read_csv("design.csv")[0]) == [
        "snr_db",
        "rate",
        "points",
        "levels",
        "duty",
        "step",
        "offsets",
        "states",
    ]
    mqlink("run", "design.toml", "--out", ".", "--set", "sweep.max_blocks=300")
    rows = [row for row in read_csv("results.csv") if row["bler"]]
    assert float(rows[0]["rate"]) >= (0.5 if rate == "1/2" else float(rate))
    assert float(rows[0]["link_load"]) <= 1
    assert float(rows[-1]["bler"]) < 0.02


def test_init_lists_writes_and_never_overwrites(tmp_path):
    assert "fig7a" in mqlink("init").stdout
    mqlink("init", "relay_burst")
    assert (tmp_path / "relay_burst.toml").read_bytes() == (ROOT / "configs" / "relay_burst.toml").read_bytes()
    assert "left as it is" in mqlink("init", "relay_burst", status=2).stderr


def test_init_writes_an_examples_matrices_beside_it():
    mqlink("init", "relay_cf")
    mqlink("init", "relay_record")
    assert "relay_cf" in mqlink("rates", "relay_cf.toml", "--set", "sweep.snr_db=-18").stdout


def test_only_simulating_loads_tensorflow_and_nothing_loads_dask():
    mqlink("run", "link.toml", "--out", ".")
    program = """
import sys
from typer.testing import CliRunner
from mqlink.cli import app
commands = ["--help", "rates link.toml", "design link.toml", "plot .", "run link.toml --set scheme.levels=4"]
statuses = [CliRunner().invoke(app, command).exit_code for command in commands]
print(statuses, {"tensorflow", "keras", "dask"} & set(sys.modules))
"""
    assert python(program).stdout.strip() == "[0, 0, 0, 0, 2] set()"
