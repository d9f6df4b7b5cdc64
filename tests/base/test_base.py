import pickle
import threading
import time

import numpy as np
import pytest

from usrecon_cli.base import threads
from usrecon_cli.base.arrays import rescaled, rms
from usrecon_cli.base.data import Frames
from usrecon_cli.base.errors import InputError, blaming
from usrecon_cli.base.psf import Psf


def test_spread_keeps_the_order_and_the_budget():
    with threads.limit(3):
        seen = threads.spread(lambda i: (i, threads.count(), threading.get_ident()), 7)
        assert threads.count() == 3
    assert [(i, count) for i, count, _ in seen] == [(i, 1) for i in range(7)]
    assert 2 <= len({thread for *_, thread in seen}) <= 3


@pytest.mark.parametrize("failing", [0, 3])
def test_spread_passes_an_error_on_and_works_afterwards(failing):
    with threads.limit(2):
        with pytest.raises(ZeroDivisionError):
            threads.spread(lambda i: 1 / (i - failing), 4)
        assert threads.spread(lambda i: i, 4) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("line", "files", "quotas"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, [2.5]),
        (
            "3:cpu:/job",
            {"cpu/job/cpu.cfs_quota_us": "400", "cpu/job/cpu.cfs_period_us": "100"},
            [4],
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, []),
    ],
)
def test_cgroup_quotas(tmp_path, line, files, quotas):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": line, **named}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(threads.cpu_quotas(tmp_path)) == quotas


def test_an_error_names_its_file_also_after_crossing_to_another_process():
    with pytest.raises(InputError) as caught, blaming("outer.h5"), blaming("scan.h5"):
        raise InputError("it is\nbad", "mend it")
    assert str(pickle.loads(pickle.dumps(caught.value))) == "scan.h5: it is bad; mend it"


@pytest.mark.parametrize("size", [1e-30, 1, 1e30])
def test_rms_at_any_amplitude(size):
    assert rms(np.float32([3, -3]) * np.float32(size)) == pytest.approx(3 * size, rel=1e-6, abs=0)


def test_a_result_too_large_for_single_precision_comes_in_double():
    assert rescaled(np.ones(2, np.float32), 1e30).dtype == np.float32
    np.testing.assert_array_equal(rescaled(np.ones(2, np.float32), 1e60), [1e60, 1e60])


def test_a_sample_passes_over_blank_frames():
    cine = np.arange(12.0)[:, None, None] * np.ones((2, 2))
    cine[:4] = 0
    assert [frame[0, 0] for frame in Frames.of(cine).sample(4)] == [4, 6, 9]


def test_prototypes_are_sorted_by_row():
    psf = Psf.of(np.array([[[1.0]], [[2.0]]]), np.array([30.0, 10.0]))
    assert (psf.kernels.ravel().tolist(), psf.rows.tolist()) == ([2, 1], [10, 30])


@pytest.mark.parametrize("rows", [[1], [1, 1], [1, 2.5], [1, np.nan]])
def test_bad_rows_are_refused(rows):
    with pytest.raises(InputError, match="psf_rows"):
        Psf.of(np.ones((2, 3, 3)), np.array(rows))


@pytest.mark.parametrize("failing", [0, 2])
def test_an_error_in_any_thread_is_raised_once_all_have_ended(failing):
    ended = []

    def task(index):
        if index == failing:
            raise KeyError(index)
        time.sleep(0.02)
        ended.append(index)

    with threads.limit(3):
        with pytest.raises(KeyError):
            threads.spread(task, 3)
        assert len(ended) == 2
        assert threads.spread(str, 4) == ["0", "1", "2", "3"]


def test_helpers_end_with_the_thread_that_they_serve():
    seen = []

    def owner():
        with threads.limit(2):
            seen.extend(threads.spread(lambda _: threading.current_thread(), 2))

    thread = threading.Thread(target=owner)
    thread.start()
    thread.join()
    seen[1].join(30)
    assert not seen[1].is_alive()
