import shlex
import sys
import tarfile

import pytest

from node_agent import compiled

pytestmark = pytest.mark.slow

COMPILED = ["2.0 so so", "The core is compiled."]
CELL, TWICE = "node_agent/numerics/cell.py", "coordinator/twice.py"
PURE = "py3-none-any"


def assert_uncompiled(tree, reason, value="2.0", **variables):
    """Gives the command of the cure."""
    computed, line = tree.ask(**variables)
    assert computed == f"{value} py py"
    assert line.startswith("The core is not compiled") and reason in line
    return line.rpartition(": ")[2]


def test_a_checkout_runs_before_it_is_built_and_its_cure_builds_it(fresh, earlier_work):
    earlier_work["FADENUM_BUILD_FOLDER"].rename(fresh.root / "build")
    cure = shlex.split(assert_uncompiled(fresh, compiled.NOT_BUILT))
    assert cure[0] == sys.executable
    fresh.succeed(*cure[1:], "--no-build-isolation", "--prefix", fresh.root.with_name("site"), "-I")
    assert fresh.ask() == COMPILED


def test_the_variable_runs_the_source_of_a_built_core(built):
    assert built.ask(FADENUM_UNCOMPILED="0") == COMPILED
    assert assert_uncompiled(built, compiled.ASKED, FADENUM_UNCOMPILED="1") == "unset FADENUM_UNCOMPILED"


def test_an_edit_counts_at_once_and_only_what_it_touches_is_compiled_again(built):
    assert built.build() == ""
    built.edit(CELL, "1.0", "4.0")
    assert_uncompiled(built, compiled.STALE, "8.0")
    assert "Compiling 1 of" in built.build()
    assert built.ask()[0] == "8.0 so so"
    built.edit(CELL, "    value: float", "    before: int\n    value: float")
    assert "Compiling 2 of" in built.build()
    assert built.ask()[0] == "8.0 so so"


def test_a_core_that_gains_or_loses_a_module_is_never_mixed(built):
    (added := built.root / "node_agent/more.py").write_text(f"{compiled.MARK}\n")
    assert_uncompiled(built, compiled.STALE)
    added.unlink()
    compiled.extension(built.root, "coordinator.twice").rename(aside := built.root / "aside")
    assert_uncompiled(built, compiled.NOT_BUILT)
    aside.rename(compiled.extension(built.root, "coordinator.twice"))
    (built.root / TWICE).unlink()
    assert "No module named" in built.call("-c", "import coordinator.twice").stderr
    built.build()
    assert not list(built.root.glob("coordinator/*.so"))


def test_a_program_takes_no_module_from_a_later_build(built):
    script = f"""
import pathlib, subprocess, sys
import node_agent.numerics.cell
path = pathlib.Path({TWICE!r})
path.write_text(path.read_text().replace("2 *", "3 *"))
subprocess.run([sys.executable, "-m", "compiling.build"], check=True)
import coordinator.twice
"""
    assert "built anew while this program ran" in built.call("-c", script).stderr


def test_a_module_that_cython_refuses_fails_the_build_and_leaves_no_core(built):
    built.edit(TWICE, "    return", "    if not cell.value:\n        return undefined\n    return")
    done = built.call("-m", "compiling.build")
    assert done.returncode and "could not translate coordinator.twice" in done.stderr
    assert_uncompiled(built, compiled.FAILED)
    assert not list(built.root.glob("node_agent/**/*.so"))


def test_the_checked_build_checks_indices_and_leaves_the_other_alone(built):
    before = built.files()
    built.build("--checked")
    assert before.items() <= built.files().items()
    script = "import numpy, node_agent.numerics.cell as c; print(c.last(numpy.arange(3.0)[:2], 3))"
    assert built.succeed("-c", script).stdout == "2.0\n"
    assert "IndexError" in built.call("-c", script, FADENUM_CHECKED="1").stderr


def test_a_wheel_has_the_present_source_compiled_and_leaves_the_source_tree_as_it_was(built, earlier_work):
    built.edit(CELL, "1.0", "4.0")
    compiled.extension(built.root, "node_agent.gone").write_text("from an earlier build")
    before = built.files()
    site, tag = built.install(**earlier_work)
    assert built.files() == before
    assert tag.startswith("cp3") and not tag.endswith("any")
    assert site.ask() == ["8.0 so so", COMPILED[1]]
    assert len(list(site.root.rglob("*.so"))) == 3
    assert (site.root / "fadenum/deployment/project/compiling/hook.py").exists()


def test_an_sdist_has_the_build_and_nothing_built(built):
    built.succeed("-m", "hatchling", "build", "--target", "sdist")
    with tarfile.open(next(built.root.glob("dist/*.tar.gz"))) as sdist:
        names = {name.partition("/")[2] for name in sdist.getnames()}
    assert {"compiling/hook.py", "compiling/build.py", CELL} <= names
    assert not [name for name in names if name.endswith((".so", ".json", ".c", ".pxd"))]


def test_with_no_compiler_to_be_had_the_wheel_is_pure_and_names_the_cure(built):
    site, tag = built.install(PATH=built.root)
    assert tag == PURE and not list(site.root.rglob("*.so"))
    cure = assert_uncompiled(site, compiled.NO_COMPILER)
    assert cure.endswith(f"-m pip install --no-deps --force-reinstall --no-cache-dir {built.root}")


def test_a_compiler_that_fails_midway_leaves_a_pure_wheel(fresh, tmp_path):
    (script := tmp_path / "cc.sh").write_text('case "$*" in *probe.c*) exec cc "$@" ;; *) exit 1 ;; esac')
    site, tag = fresh.install(CC=f"sh {script}")
    assert tag == PURE
    assert_uncompiled(site, compiled.FAILED)


def test_without_headers_the_wheel_is_pure(fresh, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sysconfig\nusual = sysconfig.get_path\n"
        f"sysconfig.get_path = lambda name, *a, **k: {str(tmp_path)!r} if name == 'include' "
        "else usual(name, *a, **k)"
    )
    site, tag = fresh.install(PYTHONPATH=tmp_path)
    assert tag == PURE
    assert_uncompiled(site, compiled.NO_HEADERS)


@pytest.mark.skipif(sys.platform != "linux", reason="pip's command line is read from /proc")
def test_ziglang_is_fetched_from_where_pip_was_told_to_look(fresh, ziglang_wheels, earlier_work):
    fresh.edit(TWICE, "2 *", "3 *")
    site, tag = fresh.install("--find-links", f"../{ziglang_wheels.name}", PATH=fresh.root, **earlier_work)
    assert tag != PURE and site.ask()[0] == "3.0 so so"


def test_ziglang_is_not_fetched_where_a_compiler_works(built):
    assert built.ask() == COMPILED and not (built.root / "build/ziglang").exists()
