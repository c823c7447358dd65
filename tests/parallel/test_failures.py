"""Whatever fails on one rank, at whatever stage, the job ends and says why."""

import pytest
from support import PUT, ROOT, on_ranks, run, with_fault

PRICE = (
    f"price {PUT} --vol 0.2 --tol 0.01 --method pint --checkpoint state --checkpoint-interval 0 "
    "--output put.npz --record record.json"
)
BOOK = "batch book.csv --output prices.csv"
QUOTES = "quotes.csv --spot 100 --rate 0.03"
STAGES = [
    ("no_module,mpi4py.MPI", 1, PRICE, "mpi4py cannot be loaded"),
    ("no_module,petsc4py.lib", 1, PRICE, "petsc4py cannot be loaded"),
    ("no_module,mpipint.cli.commands", 1, PRICE, "mpipint.cli.commands"),
    ("no_module,mpipint.solver.pint.march", 1, PRICE, "mpipint.solver.pint.march"),
    *(
        (f"call,{place}", rank, command, "injected")
        for place, rank, command in [
            ("cli.arguments,solver,refusal", 1, PRICE),
            ("cli.arguments,solver,bug", 1, PRICE),
            ("files,check_writable,disk", 0, PRICE),
            ("parallel.machine,allowed_cores,disk", 1, PRICE),
            ("solver.running.checkpoint_file,owner_of,disk", 0, PRICE),
            ("pde.discretisation,Discretisation.__init__,memory", 1, PRICE),
            ("solver.pint.krylov,Krylov.load,memory", 1, PRICE),
            ("solver.policy.system,System.assess,refusal", 1, PRICE),
            ("solver.policy.system,System.assess,interrupt", 0, PRICE),
            ("solver.pint.circulant,Circulant.solve,bug", 1, PRICE),
            ("solver.stepping.march,march,bug", 0, PRICE.replace("pint", "stepping")),
            ("solver.running.checkpoint_file,_arrays,memory", 1, PRICE),
            ("studies.scaling.measurement,surroundings,bug", 1, PRICE),
            ("cli.terminal,result,bug", 0, PRICE),
            ("pricing.storage,save,disk", 0, PRICE),
            ("records,write,refusal", 0, PRICE),
            ("market.books.book_rows,Book.__init__,memory", 0, BOOK),
            ("parallel.farm,_serve,bug", 1, BOOK),
            ("tables.writing,Answer.add,disk", 0, BOOK),
            ("market.books.journal,Journal.remove,disk", 0, BOOK),
            ("market.chains.chain,invert_all,bug", 1, f"chain {QUOTES}"),
            ("market.chains.chain,invert_all,refusal", 1, f"chain {QUOTES}"),
            ("plots.figures,save,disk", 0, f"chain {QUOTES} --plot smiles.png"),
            (
                "market.calibration.parametric,least_squares,bug",
                0,
                f"calibrate {QUOTES} --model bs",
            ),
        ]
    ),
]


@pytest.fixture(autouse=True)
def _in_a_directory_with_a_book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "payoff,spot,strike,maturity,rate,vol\n" + 9 * "put,100,100,1,0.03,0.2\n"
    (tmp_path / "book.csv").write_text(rows)
    (tmp_path / "quotes.csv").write_text("payoff,strike,maturity,price\n" + 40 * "put,100,1,7\n")


@pytest.mark.full
@pytest.mark.parametrize(
    ("fault", "rank", "command", "words"), STAGES, ids=[stage[0] for stage in STAGES]
)
def test_each_stage_fails_in_turn(fault, rank, command, words):
    assert words in with_fault(fault, rank, command, ranks=2, status=(1, 2)).stderr


@pytest.mark.full
def test_a_rank_that_cannot_see_the_checkpoint_says_so(tmp_path):
    (tmp_path / "local").mkdir()
    assert "all hosts share" in with_fault("elsewhere,local", 1, PRICE, ranks=2).stderr
    run(PRICE)
    assert "all hosts share" in with_fault("elsewhere,local", 1, PRICE, ranks=2, status=2).stderr


@pytest.mark.full
def test_the_api_fails_on_all_ranks_and_stays_usable():
    on_ranks(2, "api_failures")


def test_a_report_under_a_launcher(tmp_path):
    for record in (ROOT / "tests/data/stored/study-1").iterdir():
        (tmp_path / record.name).write_bytes(record.read_bytes())
    assert run("scaling report --directory .", ranks=2).stdout.count("# Strong scaling") == 1
