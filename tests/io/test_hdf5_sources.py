"""HDF5 files whose values lie elsewhere are read right, or refused with the cause."""

import gzip
import os
import resource
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import tta_mpi as tta
from tta_mpi._io import load_right_side

h5py = pytest.importorskip("h5py")


@pytest.fixture(autouse=True)
def elsewhere(monkeypatch, tmp_path):
    """Works one folder above the files, which are in run/."""
    monkeypatch.chdir(tmp_path)
    Path("run").mkdir()
    for name in ("HDF5_VDS_PREFIX", "HDF5_EXT_PREFIX", "HDF5_EXTFILE_PREFIX"):
        monkeypatch.delenv(name, raising=False)


def save(path, **members):
    with h5py.File(path, "w") as file:
        file.update(members)


def save_virtual(path, shape, *mappings, name="A", dtype=float, fill=None):
    layout = h5py.VirtualLayout(shape, dtype)
    for place, source in mappings:
        layout[place] = source
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset(name, layout, fill)


def save_in_parts(array, path="run/A.h5", stored="part{}.h5", name="A"):
    """Deal the rows out to two files beside `path`, and join them under the `stored` names."""
    mappings = []
    for k in range(2):
        rows = array[k::2]
        save(Path(path).with_name(f"part{k}.h5"), block=rows)
        mappings.append((np.s_[k::2], h5py.VirtualSource(stored.format(k), "block", rows.shape)))
    save_virtual(path, array.shape, *mappings, name=name, dtype=array.dtype)


def save_raw(array, path="run/A.h5"):
    """Keep the values in two raw files, of which the first has a header."""
    raw = array.tobytes()
    Path("run/a.raw").write_bytes(b"head" + raw[:21])
    Path("run/b.raw").write_bytes(raw[21:])
    external = [("a.raw", 4, 21), ("b.raw", 0, h5py.h5f.UNLIMITED)]
    with h5py.File(path, "w") as file:
        file.create_dataset("A", array.shape, array.dtype, external=external)


def loaded(source="run/A.h5"):
    return tta.load(source).toarray()


def assert_refused(cause, source="run/A.h5"):
    with pytest.raises(tta.InputError, match=cause):
        tta.load(source)


@pytest.mark.parametrize("dtype", ["f8", ">f4", "i2", "c16"])
@pytest.mark.parametrize("write", [save_in_parts, save_raw])
def test_values_in_other_files_are_read(write, dtype, sample):
    array = (4 * sample + (1j if dtype == "c16" else 0)).astype(dtype)
    write(array)
    assert_array_equal(loaded(), array)


@pytest.mark.mpi
def test_every_rank_gets_the_tensor_or_the_refusal(comm, shared_tmp_path, sample):
    path = shared_tmp_path / "A.h5"
    if comm.rank == 0:
        save_in_parts(sample, path)
    assert_array_equal(loaded(path), sample)
    if comm.rank == 0:
        path.with_name("part1.h5").unlink()
    assert_refused(r"part1\.h5, which the virtual dataset .*A\.h5:A needs, was not found", path)


def test_selections_are_placed_and_the_rest_is_the_fill_value(sample):
    save("run/A.h5", wide=np.arange(60).reshape(6, 10), number=7.5)
    save("run/50%.h5", flat=sample[..., 1].ravel())
    save_virtual(
        "run/A.h5",
        sample.shape,
        (np.s_[:, :, 0], h5py.VirtualSource(".", "wide", (6, 10))[1:, ::2]),
        (np.s_[:, :, 1], h5py.VirtualSource("50%%.h5", "flat", (25,))),
        (np.s_[0, 1, 2], h5py.VirtualSource(".", "number", ())),
        fill=-1,
    )
    expected = np.dstack([np.arange(60).reshape(6, 10)[1:, ::2], sample[..., 1], -np.ones((5, 5))])
    expected[0, 1, 2] = 7.5
    assert_array_equal(loaded("run/A.h5:A"), expected)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"other": np.ones((2, 5, 3))}, r"part1\.h5: It has no 'block', which the virtual dataset"),
        ({"block/inner": 1.0}, "is no array"),
        ({"block": np.ones((1, 5, 3))}, "is 1 x 5 x 3, which does not fit"),
        ({"block": h5py.SoftLink("/gone")}, "has no '/gone', which the link"),
        ({"block": h5py.ExternalLink("gone.h5", "A")}, r"gone\.h5, which the link .* not found"),
    ],
)
def test_a_source_without_its_values_is_refused(members, cause, sample):
    save_in_parts(sample)
    save("run/part1.h5", **members)
    assert_refused(cause)


@pytest.mark.parametrize("shape", [(5, 5, 3), (6, 5), (6, 5, 3, 1)])
def test_a_selection_outside_its_source_is_refused(shape):
    save("run/part.h5", block=np.ones(shape))
    source = h5py.VirtualSource("part.h5", "block", (6, 5, 3))[1:]
    save_virtual("run/A.h5", (5, 5, 3), (..., source))
    assert_refused("does not fit")


def test_a_truncated_source_is_refused(sample):
    save_in_parts(sample)
    os.truncate("run/part1.h5", 1000)
    assert_refused(r"A\.h5:A needs does not open\. run/part1\.h5: It is truncated")


def test_a_broken_dataset_does_not_hinder_another(sample):
    save("run/A.h5", K=sample, link=h5py.ExternalLink("gone.h5", "A"))
    save_virtual("run/A.h5", sample.shape, (..., h5py.VirtualSource("gone.h5", "A", sample.shape)))
    assert_array_equal(loaded("run/A.h5:K"), sample)


@pytest.mark.parametrize(
    ("write", "part"), [(save_in_parts, "part1.h5"), (save_raw, "b.raw")], ids=["virtual", "raw"]
)
def test_a_source_may_have_sources(write, part, sample):
    write(sample)
    source = h5py.VirtualSource("run/A.h5", "A", sample.shape)[:, :, 1:]
    save_virtual("outer.h5", (5, 5, 2), (..., source))
    assert_array_equal(loaded("outer.h5"), sample[:, :, 1:])
    Path("run", part).unlink()
    assert_refused(f"{part}, which .* was not found", "outer.h5")


def test_circles_are_refused():
    save("run/A.h5", soft=h5py.SoftLink("/soft"), far=h5py.ExternalLink("A.h5", "far"))
    save_virtual("run/A.h5", (2, 2), (..., h5py.VirtualSource("A.h5", "A", (2, 2))))
    for name in ("A", "soft", "far"):
        assert_refused("leads in a circle", f"run/A.h5:{name}")


def test_sources_are_looked_for_where_hdf5_looks(monkeypatch, sample):
    save_in_parts(sample, stored=str(Path("moved/part{}.h5").absolute()))
    assert_array_equal(loaded(), sample)
    Path("other").mkdir()
    Path("other/A.h5").symlink_to("../run/A.h5")
    assert_array_equal(loaded("other/A.h5"), sample)
    Path("run/part0.h5").rename("part0.h5")
    Path("run/part1.h5").rename("other/part1.h5")
    assert_refused(r"part1\.h5, which .* was not found")
    monkeypatch.setenv("HDF5_VDS_PREFIX", "nowhere:${ORIGIN}/../other")
    assert_array_equal(loaded(), sample)


def test_more_sources_than_open_files():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = len(os.listdir("/dev/fd")) + 20
    for k in range(2 * most):
        save(f"run/{k}.h5", entry=[float(k)])
    mappings = [
        (np.s_[0, 0, k], h5py.VirtualSource(f"{k}.h5", "entry", (1,))) for k in range(2 * most)
    ]
    save_virtual("run/A.h5", (1, 1, 2 * most), *mappings)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, limits[1]))
    try:
        assert_array_equal(loaded().ravel(), np.arange(2 * most))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("pattern", ["part0.h5", "part%b.h5"])
def test_a_dataset_of_unlimited_size_is_refused(pattern, sample):
    save("run/part0.h5", A=sample)
    save("run/A.h5", K=sample)
    placed = h5py.h5s.create_simple((5, 5, 0), (5, 5, h5py.h5s.UNLIMITED))
    placed.select_hyperslab((0, 0, 0), (1, 1, h5py.h5s.UNLIMITED), (1, 1, 3), sample.shape)
    taken = h5py.h5s.create_simple(sample.shape) if "%" in pattern else placed
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_virtual(placed, pattern.encode(), b"A", taken)
    with h5py.File("run/A.h5", "a") as file:
        h5py.h5d.create(file.id, b"A", h5py.h5t.NATIVE_DOUBLE, placed, layout)
    assert_refused("is unlimited", "run/A.h5:A")
    assert_refused("several arrays")
    assert_array_equal(loaded("run/A.h5:K"), sample)


@pytest.mark.parametrize("write", [save_in_parts, save_raw])
def test_a_compressed_file_finds_its_sources_and_an_archive_is_refused(write, sample):
    write(sample)
    with tarfile.open("run/all.tar", "w") as archive:
        archive.add("run/A.h5", "A.h5")
    Path("run/A.h5.gz").write_bytes(gzip.compress(Path("run/A.h5").read_bytes()))
    Path("run/A.h5").unlink()
    assert_array_equal(loaded("run/A.h5.gz"), sample)
    assert_refused("Unpack the archive first", "run/all.tar")


def test_a_right_side_is_read_or_refused_alike(sample):
    A, B = tta.Tensor(sample), sample[:, 0]
    save_in_parts(B, "run/B.h5")
    assert_array_equal(load_right_side("run/B.h5", A), B)
    Path("run/part0.h5").unlink()
    with pytest.raises(tta.InputError, match=r"part0\.h5, which .* was not found"):
        load_right_side("run/B.h5", A)


def test_matlab_s_variables_are_read_or_refused_alike(sample):
    save_in_parts(sample.T, "run/A.mat")
    S = sp.csc_array(sample[..., 0])
    save("run/entries.h5", data=S.data, ir=S.indices)
    source = h5py.VirtualSource("entries.h5", "data", S.data.shape)
    save_virtual("run/A.mat", S.data.shape, (..., source), name="S/data")
    with h5py.File("run/A.mat", "a") as file:
        file["S"].update(jc=S.indptr, ir=h5py.ExternalLink("entries.h5", "ir"))
        file["S"].attrs.update(MATLAB_class="double", MATLAB_sparse=5)
        file["A"].attrs["MATLAB_class"] = "double"
    assert_array_equal(loaded("run/A.mat:A"), sample)
    assert_array_equal(loaded("run/A.mat:S"), sample[..., :1])
    Path("run/part0.h5").unlink()
    assert_refused("was not found", "run/A.mat:A")


def test_a_link_is_followed_when_named(sample):
    save("run/data.h5", **{"group/K": sample, "group/alias": h5py.SoftLink("K")})
    links = {"K": h5py.ExternalLink("data.h5", "group/K"), "all": h5py.ExternalLink("data.h5", "/")}
    save("run/A.h5", **links, soft=h5py.SoftLink("/all/group"))
    for name in ("K", "/all/group/K", "soft/alias"):
        assert_array_equal(loaded(f"run/A.h5:{name}"), sample)
    assert_refused(r"links to other files \(K, all\) are followed only when named")
    Path("run/data.h5").unlink()
    assert_refused(r"data\.h5, which the link run/A\.h5:K needs, was not found", "run/A.h5:K")


def test_a_link_that_was_passed_over_is_mentioned(sample):
    save("run/A.h5", mass=sample, K=h5py.ExternalLink("data.h5", "K"))
    with pytest.warns(UserWarning, match=r"as in run/A\.h5:K"):
        assert_array_equal(loaded(), sample)


def test_a_short_raw_file_is_refused(sample):
    save_raw(sample)
    os.truncate("run/b.raw", 100)
    assert_refused(r"b\.raw has 100 bytes, but the dataset run/A\.h5:A needs 579")


def test_a_raw_file_in_two_places_is_not_guessed(monkeypatch, sample):
    save_raw(sample)
    Path("run/b.raw").rename("b.raw")
    assert_array_equal(loaded(), sample)
    Path("b.raw").rename("run/b.raw")
    Path("b.raw").write_bytes(bytes(sample.nbytes))
    assert_refused("HDF5_EXTFILE_PREFIX")
    monkeypatch.setenv("HDF5_EXTFILE_PREFIX", "${ORIGIN}")
    assert_array_equal(loaded(), sample)
