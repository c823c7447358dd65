"""The command line, as users and their scripts see it."""

import json
import re
import subprocess
import sys

import pytest
from support import CHILD, PUT, run, run_json

from mpipint.text import with_error

BS = f"price {PUT} --vol 0.15"
HESTON = f"price --model heston {PUT} --v0 0.04 --kappa 2 --theta 0.04 --xi 0.3"


def test_no_command_prices_the_heston_example_on_all_ranks():
    printed = run("", ranks=2).stdout
    assert printed.count("0.79057") == 1
    assert "pint on 2 ranks" in printed
    assert "--help" in printed


def test_json_is_one_object_with_the_promised_keys():
    done = run(f"{BS} --greeks --method pint --json -log_view", ranks=2)
    result = json.loads(done.stdout)
    assert "PintStepB" in done.stderr
    assert result["price"] == pytest.approx(4.8206438, abs=result["error_estimate"])
    assert set(result["greeks"]) == {"delta", "gamma", "theta", "vega", "rho"}
    assert (result["method"], result["ranks"]) == ("pint", 2)
    assert all(
        result[key] > 0
        for key in (
            "policy_iterations",
            "gmres_iterations",
            "coarse_gmres_iterations",
            "residual",
            "seconds",
        )
    )


def test_dates_percentages_curves_and_negative_numbers():
    plain = run_json(
        "price --payoff put --spot 100 --strike 100 --maturity 1 --rate -1e-2 --vol 0.2 "
        "--cash-dividend 0.2:1 --cash-dividend 0.4:2"
    )
    dated = run_json(
        "price --payoff put --spot 100 --strike 100 --valuation-date 2025-01-01 --expiry "
        "2026-01-01 --rate -1% "
        "--vol 0.5:20% 2026-01-01:20% --cash-dividend 2025-03-15:1 2025-05-27:2"
    )
    assert dated["price"] == pytest.approx(plain["price"], abs=1e-10)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (f"price {PUT} --vol nan", "--vol must be a finite number of at least 0"),
        (f"price {PUT} --vol -0.2", "--vol must be a finite number of at least 0"),
        (f"{BS} --spot inf", "--spot must be a finite number"),
        (f"{BS} --rate -inf", "--rate must be a finite number"),
        (f"{BS} --maturity -1", "--maturity must be a finite number of at least 0"),
        (f"{BS} --strike abc", "--strike must be a number, not 'abc'"),
        (f"{HESTON} --rho 1.5", "--rho must be a finite number of at least -1 and at most 1"),
        (HESTON, "--rho is missing"),
        (f"price {PUT}", "--vol is missing"),
        (f"{BS} --kappa 2", "--kappa is not used by the bs model"),
        (f"{HESTON} --rho 0 --vol 0.2", "--vol is not used by the heston model"),
        (f"{BS} --payoff spread-call", "--payoff must be put or call"),
        (f"{BS} --payoff straddle", "--payoff must be one of put, call"),
        (f"{BS} --weights 1 1", "--weights is only for a basket"),
        (f"{BS} --exercise bermudan", "--exercise-times is needed"),
        (
            f"{BS} --exercise bermudan --exercise-times 2",
            "--exercise-times must be a finite number of at least 0 and at most 1",
        ),
        (f"{BS} --cash-dividend 0.5", "--cash-dividend must be TIME:VALUE"),
        (f"{BS} --cash-dividend 0.5:-1", "--cash-dividend must be a finite number of at least 0"),
        (f"{BS} --rate 1:0.03 0.5:0.02", "--rate is a curve whose times must increase"),
        (f"{BS} --expiry 2026-01-01", "--expiry takes the place of --maturity"),
        (f"{BS} --valuation-date 01/02/2026", "--valuation-date must be a date written YYYY-MM-DD"),
        (f"{BS} --tol 0", "--tol must be a finite number above 0"),
        (f"{BS} --tol 1e-3 --ns 100", "--tol cannot be met on a fixed grid"),
        (f"{BS} --nv 10", "--nv is not used"),
        (f"{BS} --alpha 1", "--alpha must satisfy"),
        (f"{BS} --strik 3", "did you mean --strike?"),
        (f"{BS} --plot picture.txt", "--plot must end in"),
        (f"{BS} --output /nowhere/result.npz", "there is no directory /nowhere"),
        (f"{BS} --output same.png --plot same.png", "would overwrite"),
        (f"{HESTON} --rho 0 --tol 1e-10", "of memory per rank"),
        ("example heston --ns 100000 --nt 100000", "of memory per rank"),
        ("example bs --nt 0", "--nt must be a whole number"),
        ("example bs --nv 8", "--nv is not used"),
        ("prize", "invalid choice"),
    ],
)
def test_bad_input(arguments, words):
    done = run(arguments, status=2)
    assert words in done.stderr
    assert done.stderr.count("\n") == 1
    assert not done.stdout


def test_a_size_past_32_bit_indices_is_refused():
    from petsc4py import PETSc

    refusal = run_json("example heston --ns 2048 --nv 1024 --nt 2048 --dry-run 1024")["refusal"]
    assert "32-bit" in refusal if PETSc.IntType().itemsize == 4 else refusal is None


def test_warnings():
    done = run(f"price {PUT} --vol 20 --tol 0.5 -ksp_monitr", ranks=2)
    assert done.stderr.count("volatility is a fraction") == 1
    assert done.stderr.count("PETSc did not use -ksp_monitr") == 1


@pytest.mark.parametrize(
    "command",
    [
        "",
        "price",
        "example",
        "implied-vol",
        "batch",
        "chain",
        "calibrate",
        "reproduce",
        "scaling",
        "info",
    ],
)
def test_every_help_has_an_example(command):
    assert f"example:\n  python -m mpipint {command}" in run(f"{command} --help").stdout


@pytest.mark.parametrize("arguments", ["--help", f"price {PUT} --vol -1"])
def test_help_and_argument_errors_import_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "mpipint", *arguments.split()]
    imported = subprocess.run(
        command, env=CHILD, capture_output=True, text=True, check=False
    ).stderr
    assert "mpipint.cli.arguments" in imported
    assert not any(name in imported for name in ("numpy", "mpi4py", "numba"))


def test_info():
    facts = run_json("info", ranks=3)
    assert sum(facts["hosts"].values()) == facts["ranks"] == 3
    assert facts["versions"]["petsc"].startswith("3.")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (4.820644, 2.4e-4, "4.8206 +/- 0.0003"),
        (48206.44, 24, "48210 +/- 30"),
        (0.205, 0, "0.205"),
        (0.79057545, None, "0.7905754"),
    ],
)
def test_no_more_digits_than_the_estimate_supports(value, error, text):
    assert with_error(value, error) == text


def test_hestons_sensitivities_to_the_variance_have_labels_in_words():
    command = "example heston --nt 10"
    rows = dict(re.split(r"  +", line, maxsplit=1) for line in run(command).stdout.splitlines())
    greeks = run_json(command)["greeks"]
    for label, key in (
        ("variance delta", "delta2"),
        ("variance gamma", "gamma2"),
        ("spot-variance gamma", "cross_gamma"),
    ):
        assert float(rows[label]) == pytest.approx(greeks[key], rel=0.01)
