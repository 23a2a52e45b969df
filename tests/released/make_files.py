"""Write one small stored file of every kind, from made-up data, with an installed release.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE:tests python -P tests/released/make_files.py NEW_FOLDER

Each release gets a folder of its own, which is never made again.
"""

import gzip
import inspect
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

import streamsvd
from streamsvd.cli import main
from streamsvd.sklearn import CoresetPCA, StreamingPCA
from support import articles, dump, heavy_tailed, topics

COMMANDS = """
build-bow made-up.xml --out corpus --vocab-size 120 --workers 1
project --input corpus --d 4 --out projection.npy
run --input projection.npy --k 3 --leaf-size 16 --repeats 2 --size-factors 8 --out results
reproduce --input corpus --config sparse.toml --out results
coreset first.csv --affine --k 2 --state dense.state --out dense.npz --out dense.csv
coreset corpus --k 3 --size 30 --state counts.state --out counts.npz
coreset corpus --k 3 --size 30 --weighting tfidf --state tfidf.state --out tfidf.npz --out tfidf.csv
coreset corpus --k 3 --size 30 --weighting tfidf --out aimed.npz
coreset wide.npy --k 2 --size 10 --center --state wide.state --out wide.npz
svd first.csv --k 2 --center --state exact.state --out pca.npz
svd corpus --k 3 --weighting tfidf --out topics.npz
svd sparse.npz --k 2 --center --state sketch.state --out sketch.npz
transform pca.npz first.csv --out scores.npy
transform pca.npz first.csv --out scores.parquet
transform topics.npz corpus --out scores.csv
"""


def command(line, given=None):
    subprocess.run([sys.executable, "-m", "streamsvd", *line.split()], input=given, check=True)


def signatures(thing):
    members = {"": thing}
    if inspect.isclass(thing):
        members |= {name: getattr(thing, name) for name in dir(thing) if name[0] != "_"}
    return {
        name: [
            [each.name, None if each.default is each.empty else repr(each.default)]
            for each in inspect.signature(member).parameters.values()
        ]
        if name == "" or inspect.isfunction(member) or inspect.ismethod(member)
        else None
        for name, member in members.items()
        if not (inspect.isclass(thing) and issubclass(thing, Exception))
        and not getattr(member, "__module__", "streamsvd").startswith("sklearn")
    }


def surface():
    package = Path(streamsvd.__file__).parent
    modules = (path.relative_to(package).with_suffix("").parts for path in package.rglob("*.py"))
    return {
        "flags": {
            name: {
                flag: list(getattr(option.type, "choices", []))
                for option in each.params
                for flag in option.opts + option.secondary_opts
                if flag.startswith("-")
            }
            for name, each in main.commands.items()
        },
        "names": {name: signatures(getattr(streamsvd, name)) for name in streamsvd.__all__}
        | {f"sklearn.{it.__name__}": signatures(it) for it in (CoresetPCA, StreamingPCA)},
        "modules": sorted(".".join(parts) for parts in modules if not parts[-1].startswith("__")),
    }


Path(sys.argv[1]).mkdir()
os.chdir(sys.argv[1])
rows = heavy_tailed(1500, 3).round(3)
np.save("rows.npy", rows)
sparse_rows, wide_rows = topics(300, 3100), topics(120, 110).toarray()
sparse.save_npz("sparse.npz", sparse_rows[:200])
sparse.save_npz("sparse-rows.npz", sparse_rows)
np.save("wide.npy", wide_rows[:80].astype(np.uint8))
np.save("wide-rows.npy", wide_rows.astype(np.uint8))
lines = [",".join(map(repr, row)) + "\n" for row in rows.tolist()]
Path("first.csv").write_text("".join(["a,b,c\n", *lines[:1200]]))
Path("made-up.xml").write_text(dump(articles(150, 60)), "utf-8")
Path("sparse.toml").write_text("sparse_ranks = [2]\nsparse_size_factors = [5, 10]\nrepeats = 2\n")
for line in COMMANDS.strip().splitlines():
    command(line)
for part in (lines[:700], lines[700:1100]):
    command("coreset - --state pipe.state --out pipe.npz", "".join(part).encode())

matrix = streamsvd.load_corpus("corpus").to_csr()
dense = streamsvd.StreamingCoreset(3, samplers=300, affine=True)
wide = streamsvd.SparseCoreset(120, 3, 30)
dense.update(rows[:1000])
wide.update(matrix[:100])
dense.save("api-dense.state")
wide.save("api-sparse.state")
dense.update(rows[1000:])
wide.update(matrix[100:])
fitted = CoresetPCA(2, samplers=500).fit(rows[:1000])
unsolved = CoresetPCA(2, samplers=500).partial_fit(rows[:900]).partial_fit(rows[900:1000])
Path("estimators.pickle").write_bytes(pickle.dumps([fitted, unsolved]))
estimators = {
    "exact": StreamingPCA(2, whiten=True).fit(rows[:1000]),
    "waiting": StreamingPCA(2).partial_fit(rows[:900]).partial_fit(rows[900:1000]),
    "lanczos": StreamingPCA(2).fit(sparse_rows[:200]),
    "sketch": StreamingPCA(2).partial_fit(sparse_rows[:200]),
    "wide": CoresetPCA(2, size=10).fit(wide_rows[:80]),
    "model": streamsvd.truncated_svd(rows[:1000], 2, center=True),
}
Path("more-estimators.pickle").write_bytes(pickle.dumps(estimators))
stream = streamsvd.StreamingSVD(3, 2, center=True)
stream.update(rows[:1000])
stream.save("api-svd.state")
np.savez_compressed(
    "expected.npz",
    counts=sparse.csr_array(matrix).toarray(),
    dense_ids=dense.coreset().ids,
    dense_weights=dense.coreset().weights,
    sparse_ids=wide.coreset().ids,
    sparse_weights=wide.coreset().weights,
    estimator_ids=fitted.coreset_.ids,
)
Path("surface.json").write_text(json.dumps(surface()) + "\n")
shutil.rmtree("results/.runs")
for pattern in ("*.lock", "*.png", "*.pdf", "*.toml"):
    for path in Path().rglob(pattern):
        path.unlink()
for path in Path().glob("*.state"):  # A state names its inputs' folder, which is this machine's.
    arrays = dict(np.load(path))
    header = arrays["header"].tobytes().replace(os.getcwd().encode(), b"/data")
    with path.open("wb") as file:
        np.savez(file, **arrays | {"header": np.frombuffer(header, np.uint8)})
large = "api-sparse.state counts.state tfidf.state wide.state sketch.state more-estimators.pickle"
for name in large.split():
    Path(f"{name}.gz").write_bytes(gzip.compress(Path(name).read_bytes(), mtime=0))
    Path(name).unlink()
