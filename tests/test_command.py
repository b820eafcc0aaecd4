"""The command `socmpcc`, as a person and as a modelling system call it."""

import os
import random
import subprocess
import sys

import pytest
from nl_files import FREE, TOLL, content, read_solution, run

import socmpcc
from socmpcc._nl._options import OPTIONS


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("socmpcc_options", raising=False)
    (tmp_path / "toll.nl").write_bytes(content(**TOLL))
    return tmp_path


@pytest.mark.parametrize("stub", ["toll", "toll.nl"])
@pytest.mark.parametrize("form", ["text", "little"])
def test_a_system_gets_the_point_and_the_duals(stub, form, folder, capsys):
    (folder / "toll.nl").write_bytes(content(**TOLL, form=form))
    assert run(stub, "-AMPL") == 0
    message, duals, x, number = read_solution(folder / "toll.sol")
    assert (number, x) == (0, pytest.approx([3.25, 3.5]))
    # The revenue is toll·(10 + t − 2·toll), if the pair's row must equal t.
    assert duals == pytest.approx([0, 3.25, 10 - 4 * 3.25], abs=1e-5)
    assert "solved; objective 11.37" in message and capsys.readouterr().out == message + "\n"


def test_the_files_options_come_back(folder):
    (folder / "toll.nl").write_bytes(content(**TOLL, header={1: "g3 1 3 0 1e-07"}))
    run("toll", "-AMPL")
    assert "\nOptions\n5\n1\n3\n0\n3\n3\n2\n2\n1e-07\n" in (folder / "toll.sol").read_text()


@pytest.mark.parametrize(
    ("data", "words", "number"),
    [
        (content([(0, 1)], [("o44 v0", {}, (5, None))]), [], 200),
        (content([(2, 1)]), [], 201),
        (content([FREE], objectives=[("n0", {0: 1}, 1)]), [], 300),
        (content(**TOLL), ["max_iter=0"], 400),
        (content(**TOLL), ["time_limit=0"], 401),
        (content([(-2, -1)], [("o43 v0", {}, (0, 0))]), [], 501),
    ],
    ids=lambda value: str(value) if isinstance(value, int) else "",
)
def test_failures_have_their_numbers(data, words, number, folder):
    (folder / "a.b.nl").write_bytes(data)
    assert run("a.b", "-AMPL", *words) == 0
    message, _, _, found = read_solution(folder / "a.b.sol")
    assert found == number and not any(word in message for word in ("x0", "warm_start", "multistart"))
    assert run("a.b.nl", *words) == 1


def test_arguments_override_the_environment(folder, monkeypatch):
    monkeypatch.setenv("socmpcc_options", 'max_iter 0  objno = 2 method="auto"')
    run("toll", "-AMPL")
    assert read_solution(folder / "toll.sol")[3] == 400
    run("toll", "-AMPL", "max_iter=1e3", "starts=3", "seed=1")
    assert read_solution(folder / "toll.sol")[2][0] == pytest.approx(3.4965076)  # log(33)
    assert (folder / "toll.sol").read_text().endswith("objno 1 0\n")


def test_a_person_sees_names_and_the_objectives_own_sign(folder, capsys):
    (folder / "toll.row").write_text("cap\ndrivers\nfloor\nrevenue\nother\n")
    (folder / "toll.col").write_text("toll\nflow\n")
    assert run("toll.nl") == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    table = {words[0]: words[1:] for words in lines if words}
    assert table["maximise"][0] == "revenue" and float(table["maximise"][2]) == pytest.approx(11.375)
    assert float(table["flow"][0]) == pytest.approx(3.5)
    assert list(map(float, table["floor"])) == pytest.approx([3.25, -3], abs=1e-5)
    assert float([words for words in lines if words and words[0].isdigit()][-2][2]) == pytest.approx(
        11.375, 1e-3
    )
    assert not (folder / "toll.sol").exists()
    assert run("toll.nl", "wantsol=1", "verbose=0") == 0 and (folder / "toll.sol").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "usage"),
        (["absent"], "absent.nl: No such file"),
        (["toll", "tolerance=1"], "Did you mean 'tol'"),
        (["toll", "tol=small"], "tol needs a number, but has 'small'"),
        (["toll", "tol"], "tol needs a number"),
        (["toll", "max_iter=2.5"], "whole number"),
        (["toll", "tol", "-1"], "tol is -1"),
        (["toll", "objno=3"], "objno is 3"),
        (["toll", "--tol=1"], "no flag --tol=1"),
        (["cut", "-AMPL"], "cut.nl, line 12"),
    ],
)
def test_mistakes_are_named(words, message, folder, capsys):
    (folder / "cut.nl").write_bytes(b"".join(content(**TOLL).splitlines(keepends=True)[:12])[:-1])
    assert run(*words) == 2
    assert message in capsys.readouterr().err and not list(folder.glob("*.sol"))


def test_integers_are_relaxed_only_on_request(folder, capsys):
    (folder / "toll.nl").write_bytes(content(**TOLL, header={7: " 0 0 1 0 0"}))
    (folder / "toll.col").write_text("toll\nflow\n")
    assert run("toll") == 2 and "integer variables (flow)" in capsys.readouterr().err
    assert run("toll", "relax=1") == 0


def test_a_changed_digit_gives_an_answer_or_an_error(folder, capsys):
    """Most such files can be read, so this reaches the solver, which the core's own fuzzing does not."""
    draws, sound, codes = random.Random(0), content(**TOLL), set()
    digits = [k for k, byte in enumerate(sound) if chr(byte).isdigit() and k > sound.index(b"S0")]
    for _ in range(150):
        damaged = bytearray(sound)
        damaged[draws.choice(digits)] = ord(draws.choice("0123456789-"))
        (folder / "toll.nl").write_bytes(damaged)
        codes.add(code := run("toll", "max_iter=20"))
        assert bool(capsys.readouterr().err) == (code == 2)
    assert codes == {0, 1, 2}


def test_version_and_options(capsys):
    assert run("-v") == 0 and capsys.readouterr().out == f"socmpcc {socmpcc.__version__}\n"
    assert run("-=") == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(OPTIONS)


def test_an_interrupted_solve_still_answers(folder, monkeypatch):
    def press(record):
        raise KeyboardInterrupt

    monkeypatch.setattr("socmpcc._algebraic._driver.print_iteration", press)
    assert run("toll", "-AMPL", "verbose=1") == 0
    assert read_solution(folder / "toll.sol")[3] == 402


@pytest.mark.parametrize(("words", "unused"), [(["-v"], "scipy"), (["toll", "-AMPL"], "scipy.optimize")])
def test_the_start_imports_little(words, unused):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-X", "importtime", "-m", "socmpcc", *words]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert ended.stdout.startswith("socmpcc ") and f" {unused}\n" not in ended.stderr
