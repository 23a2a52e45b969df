"""The shape of the package, its installation, and its manual."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamsvd.runtime.jit.cache import writable_folder
from support import ROOT, articles, dump, heavy_tailed, prose

LAYERS = [
    *("runtime", "linalg", "text", "matrices", "decomposition", "coresets", "pipeline"),
    *("experiment", "figures", "sklearn", "cli", "compat"),
]
# This imports no other part of the package, so any part may import it.
LIGHT_COMPAT = ["streamsvd.compat.deprecations"]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_imports_run_one_way():
    for path in (ROOT / "streamsvd").rglob("*.py"):
        part = path.relative_to(ROOT / "streamsvd").parts[0].removesuffix(".py")
        if not part.startswith("__"):
            earlier = LAYERS[: LAYERS.index(part)]
            nodes = [
                node
                for node in ast.walk(ast.parse(path.read_text("utf-8")))
                if isinstance(node, ast.ImportFrom)
            ]
            used = {
                f"{node.module}.{name.name}".split(".")[1]
                for node in nodes
                if node.module.startswith("streamsvd") and node.module not in LIGHT_COMPAT
                for name in node.names
            }
            assert used <= {*earlier, part, "__version__"}, path


def test_the_package_has_only_its_layers_and_each_folder_says_where_to_start():
    package = ROOT / "streamsvd"
    assert {path.stem for path in package.glob("*.py")} == {"__init__", "__main__"}
    assert {path.parent.name for path in package.glob("*/__init__.py")} == set(LAYERS)
    for path in package.rglob("__init__.py"):
        _summary, _, paragraph = ast.get_docstring(ast.parse(path.read_text("utf-8"))).partition(
            "\n\n"
        )
        assert len(paragraph.split()) > 15, path


def pip(*arguments):
    offline = ("--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir")
    subprocess.run([sys.executable, "-m", "pip", *arguments, *offline], check=True)


def in_installation(target, *arguments):
    outside = {**os.environ, "PYTHONPATH": str(Path(target).resolve())}
    return subprocess.run(
        [sys.executable, *arguments], env=outside, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installation_outside_the_checkout_runs_the_readme(origin):
    if origin == "wheel":
        pip("wheel", str(ROOT))
        pip("install", "--target", "site", str(next(Path().glob("*.whl"))))
    elif (ROOT / ".git").exists():
        pip("install", "--target", "site", f"git+{ROOT.as_uri()}")
    else:
        pytest.skip("this is not a git checkout")
    where = in_installation(
        "site",
        "-c",
        "from streamsvd.experiment.config import BUILT_IN_CONFIGS; print(BUILT_IN_CONFIGS)",
    )
    assert Path(where.strip()) == Path("site/streamsvd/configs").resolve()
    if origin == "git":  # It has the same files as the wheel, if none was left out of git.
        assert "coreset" in in_installation("site", "-m", "streamsvd", "--help")
        return
    run_examples(ROOT / "README.md", Path("site").resolve())
    assert Path("now.csv").exists() and Path("scores.png").exists()
    assert list(Path("results").rglob("summary.png"))


def examples(page):
    """Blocks fenced as `sh` or `python`. One that begins with a file's name is saved as that."""
    return re.findall(r"```(sh|python|toml)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES[1:] if examples(page)], ids=lambda page: page.name
)
def test_the_examples_of_the_manual_run(page):
    assert run_examples(page) > 0


def run_examples(page, site=None):
    """In the installation at `site`, which shares the compiled code. Returns how many ran."""
    Path("articles.jsonl").write_text(
        "".join(f'{{"text": "{text}"}}\n' for text in prose(50)), "utf-8"
    )
    Path("enwiki.xml.bz2").write_text(dump(articles(400)), "utf-8")
    shutil.copy("enwiki.xml.bz2", "DUMP")
    for seed, name in enumerate(("table.csv", "north.csv", "south.csv")):
        np.savetxt(
            name,
            heavy_tailed(500, 4, seed),
            delimiter=",",
            header="carat,depth,table,price",
            comments="",
        )
    path = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    if site:
        path |= {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(writable_folder().parent)}
        path["PATH"] = f"{site / 'bin'}{os.pathsep}{path['PATH']}"
    program = ""
    for language, code in examples(page):
        if name := re.match(r"# (\w+\.(py|sh|toml))\n", code):
            Path(name[1]).write_text(code, "utf-8")
        elif language == "python":
            program += code
        else:
            result = subprocess.run(
                ["bash", "-euo", "pipefail", "-c", code], env=path, capture_output=True, text=True
            )
            assert result.returncode == 0, code + result.stderr
    exec(program, {})
    return len(examples(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_the_manual_lead_somewhere(page):
    for name, section in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if section:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert section in [re.sub(r"[^\w -]", "", it).replace(" ", "-") for it in headings]
