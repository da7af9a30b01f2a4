import json

import numpy as np
import pytest

import kobold_gym as kg
from kobold_gym.baselines.cli import main


@pytest.fixture
def solve(monkeypatch, capsys, tmp_path):
    """Run `kobold solve` in a scratch folder, and give its status, output and remarks."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "graph.txt").write_text("3 2\n1 2 3\n2 3 -2\n")

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["kobold", "solve", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_json_is_one_object_with_the_value_known_in_closed_form(solve):
    arguments = "single-spin:1,field=0.5", "--temperature=2", "--gamma=0", "--json"
    solve(*arguments)  # the first run after installing says that it compiles
    status, out, err = solve(*arguments)
    result = json.loads(out)
    assert (status, err) == (0, "")
    assert result["mean_value"] == pytest.approx(0.5 / (1 + np.exp(-0.5)))
    assert (result["n_spins"], result["ground_energy"], result["ground_state"]) == (1, -0.5, [-1])
    assert result["strategy"] == "greedy"


def test_a_file_is_answered_in_its_own_terms(solve):
    _, out, err = solve("--file", "graph.txt", "--format", "maxcut", "--json")
    problem = json.loads(out)["problem"]
    sides = problem["assignment"]
    assert problem["objective"] == 3
    assert sides["1"] != sides["2"] == sides["3"]
    assert "as maxcut: 3 spins, 2 couplings" in err
    _, out, _ = solve("--file", "graph.txt", "--format", "biqmac", "--maximize")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert {"Maximum objective 6", "Assignment 1=1 2=1 3=0"} <= set(lines)


def test_labels_are_printed_as_text(solve):
    kg.write_model(kg.IsingModel.from_ising({"[red]a": 1, "\x1b[2J": -1}, {}), "model.json")
    _, out, _ = solve("--file", "model.json")
    assert r"[red]a=-1 '\x1b[2J'=+1" in out


def test_a_million_spins_are_summarised(solve):
    status, out, _ = solve("curie-weiss:1000000")
    assert status == 0
    assert "1,000,000 up" in out or "1,000,000 down" in out
    assert len(out) < 2000


@pytest.mark.parametrize(("temperature", "remark"), [(1e-3, "far below"), (1e3, "far above")])
def test_a_temperature_far_off_the_scale_is_mentioned(solve, temperature, remark):
    assert remark in solve("chain:4", "--temperature", temperature)[2]


@pytest.mark.parametrize("scale", [1e5, 1e-5])
def test_scaling_the_file_and_the_temperature_scales_the_values_alone(solve, tmp_path, scale):
    i, j = np.triu_indices(8)
    values = np.random.default_rng(1).choice([-2, -1, 1, 2], i.size)
    solutions = []
    for unit in (1.0, scale):
        np.savetxt(tmp_path / "glass.txt", np.column_stack([i, j, unit * values]))
        _, _, err = solve("--file", "glass.txt", "--temperature", 4 * unit, "--save", unit)
        assert "far" not in err
        solutions.append(kg.load_solution(str(unit)))
    plain, scaled = solutions
    np.testing.assert_allclose(scaled.values / scale, plain.values, rtol=1e-9)
    np.testing.assert_array_equal(scaled.actions, plain.actions)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "name a model"),
        ("graph.txt", "use --file"),
        ("chain:4 --file graph.txt", "not both"),
        ("chain:4 --format qubo", "--format applies only"),
        ("chain:4 --maximize", "--maximize applies only"),
        ("chain:4 --gamma 2", "gamma"),
        ("chain:4 --threads 0", "threads"),
        ("chain:4 --save missing/solution", "--save"),
        ("--file graph.txt --save graph.txt", "overwrite"),
        ("--file graph.txt", "--format"),
        ("--file graph.txt --format gset", "the formats are"),
        ("--file missing.txt", "missing.txt"),
    ],
)
def test_bad_input_is_one_message_and_status_2(solve, arguments, cause):
    status, out, err = solve(*arguments.split(), "--json")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_the_published_maximum_of_a_qubo_is_found(solve, instances):
    _, out, _ = solve("--file", instances / "bqpqka_9.qubo", "--maximize", "--json")
    assert json.loads(out)["problem"]["objective"] == 133


@pytest.mark.parametrize("name", ["G1.txt", "G11.txt"])
def test_gset_is_refused_with_what_to_do_instead(solve, instances, name):
    status, out, err = solve("--file", instances / name, "--format", "maxcut")
    assert (status, out) == (2, "")
    assert "800 spins" in err.splitlines()[-1]
    assert "environment" in err.splitlines()[-1]
