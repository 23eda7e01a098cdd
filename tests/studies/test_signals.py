"""A job that is asked to stop leaves a run that resumes."""

import os
import signal

import pytest
from studies.runs import ENDLESS, assert_same_run, bilayer, started, wait_for, write_case

import mellg
from mellg.cli import main
from mellg.runtime import interrupts

SIGNALS = [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT]
QUICK = {(signal.SIGTERM, "process", 2)}
WAYS = [
    pytest.param(
        number,
        target,
        ranks,
        marks=() if (number, target, ranks) in QUICK else pytest.mark.slow,
        id=f"{number.name}-{target}-{ranks}",
    )
    for number in SIGNALS
    for target in ("process", "group")
    for ranks in (1, 2)
]


def assert_resumes(folder):
    """Two steps further than it got, the run equals an unbroken one."""
    stopped = mellg.open_run(folder / "case.out")
    assert stopped.status == "stopped"
    end = stopped.table["t"][-1] + 4e-14
    case = bilayer({"time.end": end, "output.fields_every": "1 ns"})
    run = mellg.run(case, stopped.folder, resume=True)
    assert_same_run(run, mellg.run(case, folder / "whole"))


@pytest.mark.parametrize(("number", "target", "ranks"), WAYS)
def test_a_signal_stops_the_job_with_status_3(number, target, ranks, tmp_path, capsys):
    arguments = ["run", str(write_case(tmp_path)), "-o", str(tmp_path / "case.out"), *ENDLESS]
    with started("-m", "mellg", *arguments, ranks=ranks) as job:
        wait_for((tmp_path / "case.out/fields.xdmf").exists, job)
        assert main([*arguments, "--overwrite"]) == 2
        assert "another job" in capsys.readouterr().err
        (os.kill if target == "process" else os.killpg)(job.pid, number)
        output, _ = job.communicate(timeout=600)
    assert job.returncode == 3, output
    assert output.count("with --resume") == 1
    assert "Traceback" not in output
    assert_resumes(tmp_path)


@pytest.mark.parametrize("number", SIGNALS)
def test_in_python_a_signal_finishes_the_step_and_raises(number, tmp_path):
    def field(x, y, z, t):
        if t == pytest.approx(1e-13, rel=1e-6, abs=0):
            signal.raise_signal(number)
        return 0.1

    handler = signal.getsignal(number)
    with pytest.raises(mellg.Stopped, match="at t = 100 fs"):
        mellg.run(bilayer({"loads.B.1": field}), tmp_path)
    assert signal.getsignal(number) is handler
    assert not interrupts.signalled()


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_wall_time_limit_stops_the_job_with_status_3(ranks, tmp_path):
    arguments = ["run", str(write_case(tmp_path)), "-o", str(tmp_path / "case.out"), *ENDLESS]
    if ranks == 1:
        assert main([*arguments, "--max-walltime", "200 ms"]) == 3
    else:
        with started("-m", "mellg", *arguments, "--max-walltime", "0:00:04", ranks=ranks) as job:
            assert job.wait(600) == 3
    assert_resumes(tmp_path)


def test_a_second_ctrl_c_ends_at_once_but_an_echo_of_the_first_does_not(monkeypatch):
    with interrupts.deferred():
        monkeypatch.setattr(interrupts.time, "monotonic", lambda: 0.0)
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        monkeypatch.setattr(interrupts.time, "monotonic", lambda: 1.0)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_a_compiler_that_dies_of_the_same_signal_is_not_blamed(tmp_path, monkeypatch):
    def prepare(form):
        signal.raise_signal(signal.SIGTERM)
        raise mellg.RunError("a form did not compile")

    monkeypatch.setattr("mellg.runtime.jit._ensure_compiled", prepare)
    with pytest.raises(mellg.Stopped, match="while setting up"):
        mellg.run(bilayer(), tmp_path / "run")
    assert not (tmp_path / "run").exists()
