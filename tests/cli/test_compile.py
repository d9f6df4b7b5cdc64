"""Compiling once for many jobs, and what a run says while it compiles."""

import os
import time

from tests.support.cli import refusal, start, usrecon
from usrecon_cli.cli.console import Console


def finish(*words, **options):
    process = start(*words, **options)
    printed, log = process.communicate(timeout=300)
    assert process.returncode == 0, log
    return printed, log


def test_jobs_find_what_compile_left(tmp_path):
    scan, shared = tmp_path / "scan.h5", tmp_path / "shared"
    usrecon("simulate", "cs-deconv", "-o", scan, shape=[96, 48], frames=2, snr=30)
    env = {"NUMBA_CACHE_DIR": str(shared)}
    printed, _ = finish("compile", "cs-deconv", scan, env=env)
    assert printed == f"{shared / 'usrecon'}\n"
    files = {path: path.stat().st_mtime_ns for path in shared.glob("*/*")}
    assert files
    job = "cs-deconv", scan, "-o", tmp_path / "out", "--jobs=2", "--force"
    assert "compiling" not in finish(*job, env=env)[1]
    assert files == {path: path.stat().st_mtime_ns for path in shared.glob("*/*")}

    for path in sorted(files)[-2:]:
        path.unlink()
    assert finish(*job, env=env)[1].count("compiling") == 1  # though both workers do


def test_a_folder_that_cannot_be_written_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.devnull)
    assert "NUMBA_CACHE_DIR" in refusal("compile")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert "absent.h5" in refusal("compile", "deconv", tmp_path / "absent.h5")
    assert "name it" in refusal("compile", prior="tv")


def test_the_time_left_leaves_out_compiling(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    console = Console()
    console.start_progress(12)
    console.progress(done=0.5)
    console.compiling("compiling loops")
    for seconds, frames in [(3600, 0.5), (10, 10)]:
        now[0] += seconds
        console.progress(done=frames)
    said, first, second = capsys.readouterr().err.splitlines()
    assert said == "compiling loops"
    assert first.endswith("8% done")
    assert second.endswith("92% done, about 1 s left")
