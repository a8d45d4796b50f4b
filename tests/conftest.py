"""One suite for any number of ranks."""

import collections
import faulthandler
import itertools
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from mpi4py import MPI

#: On several ranks, one in so many cases of a test marked "many" runs. It shares no factor with most lists of cases.
STRIDE = 5
#: Of any other test, the first so many cases run there, and then one in so many.
FIRST, LATER_STRIDE = 3, 9


def pytest_configure(config):
    config.addinivalue_line("markers", "serial: needs no MPI or starts its own; runs on one rank only")
    config.addinivalue_line("markers", "many: has many slow cases; on several ranks, only some of them run")


def pytest_collection_modifyitems(config, items):
    if MPI.COMM_WORLD.size > 1:
        cases = collections.defaultdict(itertools.count)

        def runs(item):
            case = next(cases[item.function])
            if item.get_closest_marker("many"):
                return case % STRIDE == 0
            return case < FIRST or case % LATER_STRIDE == 1

        left_out = {item for item in items if item.get_closest_marker("serial") or not runs(item)}
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


@pytest.fixture(autouse=True)
def barrier():
    # A rank that hangs inside PETSc holds the interpreter's lock, so only this watchdog can end it.
    if MPI.COMM_WORLD.size > 1:
        faulthandler.dump_traceback_later(320, exit=True, file=sys.__stderr__)
    yield
    MPI.COMM_WORLD.Barrier()
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture
def shared_tmp():
    """A folder that all ranks see."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(path, ignore_errors=True)


@pytest.fixture
def shared_meshes():
    """Other people's meshes, which are not part of the project."""
    path = Path(__file__).resolve().parents[2] / "shared" / "meshes"
    if not path.is_dir():
        pytest.skip("the third-party meshes are not beside this checkout")
    return path
