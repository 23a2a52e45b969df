"""Every public class, as each release pickled and saved it, and as it is pickled today."""

import lzma
import pickle
import pickletools
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import streamsvd
import streamsvd.sklearn
from released.streams import SEEN, STREAMS, everything, rows_for

HERE = Path(__file__).parent
STORED = {
    (path.stem, name, form): content
    for path in sorted(HERE.glob("pickles/*.xz"))
    for name, forms in pickle.loads(lzma.decompress(path.read_bytes())).items()
    for form, content in forms.items()
}
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle")


def opened(release, name, form):
    if form == "pickle":
        return pickle.loads(STORED[release, name, form])
    Path("stored.npz").write_bytes(STORED[release, name, form])
    return getattr(streamsvd, STREAMS.get(name, ["Model"])[0]).load("stored.npz")


def true_values(rows, kind, settings):
    rows = rows[:, :6].toarray() if sparse.issparse(rows) else rows
    weights = np.exp2(-np.arange(len(rows))[::-1] / settings.get("half_life", np.inf))
    scale = settings.get("scale", False)
    if settings.get("center", "PCA" in kind) or settings.get("affine") or scale is not False:
        rows = rows - np.average(rows, 0, weights)
    if scale is True:
        rows = rows / np.sqrt(weights @ rows**2 / (weights.sum() - 1))
    elif scale is not False:
        rows = rows / scale[:6]
    return np.linalg.svd(rows * np.sqrt(weights)[:, None], compute_uv=False)[:3]


def assert_stands_for(stream, rows, kind, settings):
    true = true_values(rows, kind, settings)
    if "PCA" in kind:
        assert stream.n_samples_seen_ == rows.shape[0]
        np.testing.assert_allclose(stream.singular_values_, true, 1e-8)
        return

    assert stream.rows_seen == rows.shape[0]
    if kind == "StreamingSVD":
        np.testing.assert_allclose(stream.model().values, true, 1e-8)
        return

    coreset = stream.coreset("calibrated")
    assert abs(coreset.rows - rows[coreset.ids]).max() == 0
    np.testing.assert_allclose(coreset.svd(3)[0], true, 1e-8 if coreset.exact else 0.1)
    if kind == "SparseCoreset" and stream._aimed_view():
        np.testing.assert_allclose(stream._aimed_view().svd.model().values, true, 1e-8)
        np.testing.assert_allclose(stream.coreset("aimed").svd(3)[0], true, 1e-3)


@pytest.mark.parametrize("which", [it for it in STORED if it[1] in STREAMS], ids="-".join)
def test_a_stream_gives_its_answer_and_carries_on(which):
    stream, (kind, settings) = opened(*which), STREAMS[which[1]]
    rows = rows_for(settings)
    assert_stands_for(stream, rows[:SEEN], kind, settings)
    stream = pickle.loads(pickle.dumps(stream))
    (getattr(stream, "update", None) or stream.partial_fit)(rows[SEEN:])
    assert_stands_for(stream, rows, kind, settings)
    if kind == "SparseCoreset":
        assert (stream._aimed_view() is not None) == (which[0] not in ("0c9fedc", "14ae959"))


@pytest.mark.parametrize("which", [it for it in STORED if it[1] not in STREAMS], ids="-".join)
def test_the_other_public_classes_open_whole(which):
    shutil.copytree(HERE / which[0] / "corpus", "corpus")
    thing, name, rows = opened(*which), which[1], rows_for({})[:SEEN]
    if name.startswith("coreset of "):
        true = true_values(rows, *STREAMS[name.removeprefix("coreset of ")])
        np.testing.assert_allclose(thing.svd(3)[0], true, 1e-8 if thing.exact else 0.1)
        assert thing.scale is None
    elif name == "model":
        lengths = np.linalg.norm(thing.transform(sparse.csr_array(rows)), axis=0)
        np.testing.assert_allclose(lengths, np.linalg.svd(np.log1p(rows))[1][:3])
    elif name == "corpus":
        assert thing.to_csr().shape == (150, 120) and thing.word_rules["version"] >= 1
    elif name == "weighted rows":
        assert np.array_equal(thing.rows, rows[:3]) and type(thing) is streamsvd.WeightedRows
    else:
        assert thing.args == ("why",) and type(thing).__name__ in streamsvd.__all__


def test_a_pickle_names_only_public_classes():
    shutil.copytree(HERE / "82b04a0" / "corpus", "corpus")
    pickles = [forms["pickle"] for forms in everything().values()]
    wide = np.random.default_rng(0).random((50, 120))
    fitted = streamsvd.sklearn.CoresetPCA(2).fit(wide)
    assert len(fitted.coreset_)
    pickles += [pickle.dumps(fitted), pickle.dumps(streamsvd.sklearn.StreamingPCA(2).fit(wide))]

    texts = {
        text for each in pickles for _, text, _ in pickletools.genops(each) if type(text) is str
    }
    assert {it for it in texts if it.startswith("streamsvd.")} == {"streamsvd.sklearn"}
    classes = {name for name in streamsvd.__all__ if isinstance(getattr(streamsvd, name), type)}
    assert classes <= texts


def test_a_subclass_keeps_its_own_attributes_and_a_later_version_is_refused(monkeypatch):
    stream = Named("north")
    stream.update(np.eye(3))
    content = pickle.dumps(stream)
    assert (pickle.loads(content)._name, pickle.loads(content).rows_seen) == ("north", 3)
    monkeypatch.setattr("streamsvd.runtime.public.PICKLE_VERSION", 0.5)
    with pytest.raises(streamsvd.InputError, match="Upgrade streamsvd"):
        pickle.loads(content)


class Named(streamsvd.StreamingSVD):
    def __init__(self, name):
        super().__init__(3, 2)
        self._name = name
