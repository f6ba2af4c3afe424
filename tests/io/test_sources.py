"""Lists, wildcards and folders of slices, and padding."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.io import mmwrite, savemat

import tta_mpi as tta
from tta_mpi._io import input_files

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def folder(tmp_path):
    """Holds the 1 x 1 slices 1, 2 and 10, and files that are no slices."""
    folder = tmp_path / "run [3]"
    folder.mkdir()
    for k in (1, 2, 10):
        np.save(folder / f"A{k}.npy", [[k]])
    for name in ("README.txt", ".DS_Store", "plot.png"):
        (folder / name).write_text("not a slice")
    return folder


@pytest.mark.parametrize("pattern", ["", "A*.npy"])
def test_a_folder_or_a_wildcard_goes_in_natural_order(folder, pattern):
    assert_array_equal(tta.load(folder / pattern).toarray().ravel(), [1, 2, 10])
    assert input_files(folder / pattern) == [folder / f"A{k}.npy" for k in (1, 2, 10)]


def test_a_list_keeps_its_order(folder):
    A = tta.load([folder / f"A{k}.npy" for k in (2, 1, 1)])
    assert_array_equal(A.toarray().ravel(), [2, 1, 1])


def test_a_list_in_the_shells_order_is_kept_with_a_warning(folder):
    with pytest.warns(UserWarning, match=r"A10\.npy comes before .*A2\.npy") as caught:
        A = tta.load(sorted(folder.glob("A*")))
    assert_array_equal(A.toarray().ravel(), [1, 10, 2])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("storage", [np.asarray, sp.coo_array])
def test_slices_of_different_sizes_are_padded_only_on_request(tmp_path, sample, storage):
    paths = [tmp_path / name for name in ("a.mtx", "b.mat", "c.npy")]
    expected = sample * [1, 1j, 1]
    expected[3:, :, 0] = expected[:, 3:, 0] = expected[4:, :, 2] = expected[:, 4:, 2] = 0
    mmwrite(paths[0], storage(sample[:3, :3, 0]))
    savemat(paths[1], {"A": 1j * sample[..., 1]})
    np.save(paths[2], sample[:4, :4, 2])
    with pytest.raises(tta.InputError, match=r"a\.mtx is 3 x 3, but .*b\.mat:A is 5 x 5.*--pad"):
        tta.load(paths)
    assert_array_equal(tta.load(paths, pad=True).toarray(), expected)


def test_of_several_files_each_is_one_slice(tmp_path, sample):
    np.save(tmp_path / "a.npy", sample)
    with pytest.raises(tta.InputError, match="holds 3 slices"):
        tta.load([tmp_path / "a.npy"] * 2)


def test_named_nodes_do_not_mix_with_a_matrix(folder, write):
    with pytest.raises(tta.InputError, match="named nodes"):
        tta.load([write("a.csv", "source,target\nx,x\n"), folder / "A1.npy"])


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("a1.npy", r"does not exist\. Did you mean .*A1\.npy"),
        ("B*.npy", "No file matches"),
        ("A1.npy:A", "has no variables"),
    ],
)
def test_a_name_that_leads_nowhere(folder, name, fault):
    with pytest.raises(tta.InputError, match=fault):
        tta.load(folder / name)


def test_what_is_no_path(folder):
    with (folder / "README.txt").open() as opened:
        for source in (3, None, np.eye(2), opened):
            with pytest.raises(tta.InputError, match="must be a path"):
                tta.load(source)
    with pytest.raises(tta.InputError, match="No file was named"):
        tta.load([])


def test_slices_go_to_their_places_and_the_others_are_zero(folder):
    assert_array_equal(tta.load(folder, slices=[0, 1, 4], n3=6).toarray(), [[[1, 2, 0, 0, 10, 0]]])
    assert_array_equal(tta.load(folder, slices=[3, 0, 1]).toarray(), [[[2, 10, 0, 1]]])
    for slices, n3 in (([0, 1], 3), ([0, 1, 1], 3), ([0, 1, 3], 3), ([0, 1, 2], 0.5)):
        with pytest.raises(tta.InputError, match="must list 3 different places"):
            tta.load(folder, slices=slices, n3=n3)
