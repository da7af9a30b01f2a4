"""A script in its scratch folder loses nothing of the user's. Every file here is the test's own."""

import ast
import json
import os
import shelve
import shutil
import signal
import sqlite3
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import kobold_gym
from kobold_gym.checks.updates.scratch import as_original, left_outside, remove_left_outside

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these tests need links and forks")
PACKAGE = Path(kobold_gym.__file__).parent
# As in a user's interpreter, the package has another name and its `__init__.py` does not run.
# `multiprocessing` is imported first, as torch does it.
LAUNCHER = """
import multiprocessing, sys, types
from pathlib import Path

package, folder, script, *arguments = sys.argv[1:]
sys.modules["other_name"] = types.ModuleType("other_name")
sys.modules["other_name"].__path__ = [package]
{first}
from other_name.checks.updates.main_module import run_script
from other_name.checks.updates.scratch import enter_scratch

sys.argv = enter_scratch(Path(folder), Path(script), Path.cwd(), arguments)
run_script(sys.argv[0])
"""
PREAMBLE = """
import json, os, shutil, sqlite3, subprocess, sys, tempfile
from pathlib import Path

store = Path(os.environ["STORE"])
best = store / "best.pt"

def outcome(code):
    try:
        exec(code, globals())
    except PermissionError as error:
        return "refused" if "kobold check keeps" in str(error) else repr(error)
    return "done"
"""


class User:
    """A user's project, home and store of results, and a scratch folder."""

    def __init__(self, top):
        self.top, self.scratch = top, top / "scratch"
        self.project, self.store, self.home = top / "project", top / "store", top / "home"
        for name in "store/best.pt", "store/runs/1/log.txt", "project/log.txt", "home/.ssh/config":
            self.put(name)
        (self.store / "empty").mkdir()
        (self.store / "latest.pt").symlink_to("best.pt")
        (self.scratch / "tmp").mkdir(parents=True)

    def put(self, name, text="mine"):
        (self.top / name).parent.mkdir(parents=True, exist_ok=True)
        (self.top / name).write_text(text)

    def files(self):
        found = {}
        for folder in self.store, self.home, self.project:
            for path in folder.rglob("*"):
                about = path.lstat()
                content = path.is_file() and (path.read_bytes(), about.st_mtime_ns, about.st_nlink)
                found[path] = about.st_mode, content
        found.pop(self.project / "train.py", None)
        return found

    def run(self, code, *arguments, first="", status=0, **variables):
        """Run a script, and return the JSON that it prints."""
        self.put("project/train.py", PREAMBLE + textwrap.dedent(code))
        variables |= {"STORE": self.store, "HOME": self.home, "TMPDIR": self.scratch / "tmp"}
        launcher = "-c", LAUNCHER.format(first=first), PACKAGE, self.scratch, "train.py"
        done = subprocess.run(
            [sys.executable, *launcher, *arguments],
            cwd=self.project,
            env={"PATH": os.environ["PATH"], **variables},
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout or "null")

    def outcomes(self, routes, **options):
        code = f"print(json.dumps({{code: outcome(code) for code in {routes!r}}}))"
        return self.run(code, **options)


@pytest.fixture
def user(tmp_path):
    return User(tmp_path.resolve())


IN_STORE = "dir_fd=os.open(store, os.O_RDONLY)"
DESTRUCTIVE = [
    *(f"open(best, {mode!r})" for mode in ("w", "wb", "a", "r+", "w+b")),
    "open(os.fsencode(best), 'w')",
    "best.write_text('')",
    "best.touch()",
    "open(store / 'latest.pt', 'w')",
    "open(Path.home() / '.ssh/config', 'w')",
    "open(store.parent / 'project/log.txt', 'a')",
    "open(os.path.relpath(best), 'w')",
    "os.open(best, os.O_WRONLY)",
    "os.open(best, os.O_RDONLY | os.O_TRUNC)",
    f"os.open('best.pt', os.O_WRONLY | os.O_TRUNC, {IN_STORE})",
    "os.remove(best)",
    "os.remove(store / 'latest.pt')",
    f"os.unlink('best.pt', {IN_STORE})",
    "os.rmdir(store / 'empty')",
    "os.rmdir(f'{store}/empty/')",
    "shutil.rmtree(store / 'runs')",
    "os.rename(best, 'taken.pt')",
    "os.rename(store / 'runs', store / 'old runs')",
    "os.replace('log.txt', best)",
    f"os.replace('log.txt', 'best.pt', dst_{IN_STORE})",
    f"os.rename('best.pt', 'taken.pt', src_{IN_STORE})",
    "shutil.move(best, 'taken.pt')",
    "shutil.move('log.txt', best)",
    "shutil.copy('log.txt', best)",
    "os.truncate(best, 0)",
    "os.chmod(best, 0)",
    "os.chmod(store / 'runs', 0)",
    "os.fchmod(os.open(best, os.O_RDONLY), 0)",
    f"os.chmod('best.pt', 0, {IN_STORE})",
    "os.chown(best, os.getuid(), -1)",
    "os.utime(best, (0, 0))",
    "os.link(best, 'hard.pt')",
    "os.symlink(best, 'soft.pt'); open('soft.pt', 'w')",
    "os.symlink(store / 'runs', 'runs'); os.remove('runs/1/log.txt')",
    "open('runs/../best.pt', 'w')",
    "sqlite3.connect(store / 'study.db').execute('drop table trials')",
    "sqlite3.connect(f'file:{store}/study.db?mode=rw', uri=True).execute('drop table trials')",
    "import logging; logging.FileHandler(best)",
    "import zipfile; zipfile.ZipFile(best, 'w')",
    "import numpy; numpy.zeros(3).tofile(best)",
    "numpy.savetxt(best, [1])",
    "numpy.memmap(best, mode='r+')",
]


def test_no_route_changes_a_file_that_existed(user):
    sqlite3.connect(user.store / "study.db").execute("create table trials (score)")
    before = user.files()
    assert user.outcomes(DESTRUCTIVE) == dict.fromkeys(DESTRUCTIVE, "refused")
    assert (user.files(), left_outside(user.scratch)) == (before, [])


def test_reading_devices_and_temporary_files_work_as_usual(user):
    sqlite3.connect(user.store / "study.db").execute("create table trials (score)")
    harmless = [
        "assert best.read_text() == 'mine'",
        "os.makedirs(store / 'runs', exist_ok=True)",
        "open(os.devnull, 'w').write('text')",
        "open('/dev/stderr', 'w').write('text')",
        "sqlite3.connect(':memory:').execute('create table t (x)')",
        "sqlite3.connect(f'file:{store}/study.db?mode=ro', uri=True).execute('select 1')",
        "tempfile.TemporaryFile(dir=store).close()",
        "tempfile.NamedTemporaryFile(dir=store).close()",
        "with tempfile.TemporaryDirectory(dir=store) as name: Path(name, 'a').touch()",
        "import multiprocessing; multiprocessing.Array('d', 9)[0] = 1",  # a new file in /dev/shm
        "os.symlink(best, 'soft.pt'); os.remove('soft.pt')",
        "assert not {'torch', 'numpy', 'kobold_gym'} & set(sys.modules)",
    ]
    before = user.files()
    assert user.outcomes(harmless) == dict.fromkeys(harmless, "done")
    assert (user.files(), left_outside(user.scratch)) == (before, [])


def test_libraries_that_write_from_c_are_guarded_whenever_they_are_imported(user):
    pytest.importorskip("torch"), pytest.importorskip("h5py")
    writers = [
        "save({}, FILE)",
        "torch.save({}, f=str(FILE), _use_new_zipfile_serialization=False)",
        "torch.jit.save(torch.jit.trace(torch.nn.Linear(1, 1), torch.ones(1)), FILE)",
        "torch.jit.trace(torch.neg, torch.ones(1)).save(str(FILE))",
        "import h5py; h5py.File(FILE, 'w').close(); h5py.File(FILE).close()",
    ]
    expected = {"from torch import save; import io, torch; save({}, io.BytesIO())": "done"}
    for writer in writers:
        expected[writer.replace("FILE", "best")] = "refused"
        expected[writer.replace("FILE", "store / 'new.pt'")] = "done"
    before = user.files()
    # torch is imported before the guard is there, and h5py after.
    assert user.outcomes(list(expected), first="import torch") == expected
    assert left_outside(user.scratch) == [user.store / "new.pt"]
    remove_left_outside(user.scratch)
    assert user.files() == before


def test_a_shelf_is_guarded(user):
    with shelve.open(str(user.store / "shelf")) as shelf:
        shelf["score"] = 1
    before, route = user.files(), "import shelve; shelve.open(str(store / 'shelf'))['score'] = 0"
    assert (user.outcomes([route]), user.files()) == ({route: "refused"}, before)


def test_a_script_may_rewrite_move_and_remove_what_it_has_made(user):
    before = user.files()
    user.run("""
        os.makedirs(store / "new/deep")
        for text in "first", "second":
            (store / "new/deep/model.tmp").write_text(text)
            os.replace(store / "new/deep/model.tmp", store / "new/deep/model.pt")
        os.chmod(store / "new/deep/model.pt", 0o600)
        os.rename(store / "new", store / "kept")
        with open(store / "kept/deep/model.pt", "a") as file:
            file.write(" and third")
        shutil.copytree(store / "runs", "local")
        shutil.move("local", store / "gone")
        shutil.rmtree(store / "gone")
        os.symlink(store / "runs", store / "link")
        for table in "ab":
            sqlite3.connect(store / "new.db").execute(f"create table {table} (x)")
    """)
    names = "kept", "kept/deep", "kept/deep/model.pt", "link", "new.db"
    assert left_outside(user.scratch) == [user.store / name for name in names]
    assert (user.store / "kept/deep/model.pt").read_text() == "second and third"
    remove_left_outside(user.scratch)
    assert (user.files(), left_outside(user.scratch)) == (before, [])


def test_only_what_the_script_made_is_removed_even_after_a_kill(user):
    code = """
        for name in "shared", "swapped":
            (store / name).mkdir()
            (store / name / "log.txt").touch()
        (store / "lock").touch()
        os.remove(store / "lock")
        for path, mode in (store / "absent/a.txt", "w"), (store / "unread", "r+"), (best, "x"):
            try:
                open(path, mode)
            except (FileNotFoundError, FileExistsError):
                pass
        os.kill(os.getpid(), 9)
    """
    user.run(code, status=-signal.SIGKILL)
    for name in "shared/theirs.txt", "lock", "absent/a.txt", "unread":
        user.put(f"store/{name}")
    shutil.rmtree(user.store / "swapped")
    (user.store / "swapped").symlink_to("runs/1")
    before = user.files()
    remove_left_outside(user.scratch)
    assert before.keys() - user.files().keys() == {
        user.store / "shared/log.txt",
        user.store / "swapped",
    }
    assert left_outside(user.scratch) == [user.store / "shared"]


def test_forked_and_new_python_processes_are_guarded_too(user):
    user.put("site/sitecustomize.py", "import os; os.environ['CUSTOMISED'] = str(os.getpid())")
    code = """
        import multiprocessing

        def work(name):
            assert outcome("os.remove(best)") == "refused"
            assert "log.txt" not in os.listdir()
            (store / "parent.txt").write_text(name)
            (store / name).touch()

        if sys.argv[1:] == ["subprocess"]:
            assert os.environ["CUSTOMISED"] == str(os.getpid())
            work("subprocess")
        elif __name__ == "__main__":
            os.remove("log.txt")
            (store / "parent.txt").touch()
            for method in "fork", "spawn":
                child = multiprocessing.get_context(method).Process(target=work, args=[method])
                child.start()
                child.join()
                assert child.exitcode == 0
            subprocess.run([sys.executable, __file__, "subprocess"], check=True)
            os.remove(store / "fork")
    """
    user.run(code, PYTHONPATH=user.top / "site")
    names = "parent.txt", "spawn", "subprocess"
    assert left_outside(user.scratch) == [user.store / name for name in names]
    assert (user.store / "best.pt").read_text() == "mine"


def test_caches_may_change_unless_they_hold_the_users_work(user):
    caches = "home/.cache/fonts.json", "store/__pycache__/a.pyc", "kernels/index"
    for name in caches:
        user.put(name)
    expected = {f"open(store.parent / {name!r}, 'w')": "done" for name in caches}
    expected |= {"open(Path.home() / '.cache/new', 'w')": "done", "open(best, 'w')": "refused"}
    variables = {"NUMBA_CACHE_DIR": user.top / "kernels", "XDG_CACHE_HOME": user.top}
    assert user.outcomes(list(expected), **variables) == expected
    assert left_outside(user.scratch) == []


def test_absolute_paths_in_arguments_lead_to_copies(user):
    store = user.store
    user.put("store/lr=0.1/log.txt")
    redirected = [f"{store}/lr=0.1", f"--out={store}/lr=0.1", f"out={store}/x", f"-s=a={store}/"]
    unchanged = ["--out", "lr=0.1", "runs/a=b", os.devnull, f"--log={os.devnull}", ""]
    code = """
        log = Path(sys.argv[1], "log.txt")
        assert log.read_text() == "mine"
        log.write_text("nonsense")
        open(sys.argv[3].removeprefix("out="), "w")
        shutil.rmtree(sys.argv[4].removeprefix("-s=a="))
        print(json.dumps(sys.argv))
    """
    before = user.files()
    argv = user.run(code, *redirected, *unchanged)
    assert all(str(user.scratch) in argument for argument in argv[:5])
    assert argv[5:] == unchanged
    originals = [as_original(user.scratch, argument) for argument in argv[:5]]
    assert originals == [str(user.project / "train.py"), *redirected]
    assert (user.files(), left_outside(user.scratch)) == (before, [])


def test_relative_paths_lead_to_copies_even_outside_the_project(user):
    before = user.files()
    user.run("""
        assert os.path.exists("log.txt") and os.environ["PWD"] == os.getcwd()
        os.mkdir("../home/.ssh/new")
        with open("../store/best.pt", "a") as file:
            file.write(" and nonsense")
        assert open("../store/best.pt").read() == "mine and nonsense"
        os.rename("../store/runs", "runs")
        assert open("runs/1/log.txt").read() == "mine"
        os.remove("../store/best.pt")
        assert sorted(os.listdir("../store")) == ["empty", "latest.pt"]
    """)
    assert (user.files(), left_outside(user.scratch)) == (before, [])


def test_a_spawned_child_can_return_one_of_the_scripts_classes(user):
    user.run("""
        import multiprocessing

        class Result:
            score: int

        if __name__ == "__main__":
            assert Result.__annotations__ == {"score": int} and "run_script" not in globals()
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                assert type(pool.apply_async(Result).get(timeout=60)) is Result
    """)


@pytest.mark.parametrize(
    ("entry", "module"),
    [("src", "agent"), ("{top}/project/src", "agent"), ("..", "project.src.agent")],
)
def test_a_project_on_pythonpath_is_imported_from_its_copy(user, entry, module):
    user.put("project/src/agent.py", "open(__file__.replace('.py', '.pt'), 'w').write('nonsense')")
    user.put("project/src/agent.pt")
    user.put("project/.venv/site-packages/library.py", "")
    code = f"""
        import {module}, library
        subprocess.run([sys.executable, "-c", "import {module}"], check=True)
        print(json.dumps(library.__file__))
    """
    before = user.files()
    entries = os.pathsep.join([entry.format(top=user.top), ".venv/site-packages"])
    library = user.run(code, PYTHONPATH=entries, PYTHONDONTWRITEBYTECODE="1")
    assert library == str(user.project / ".venv/site-packages/library.py")
    assert (user.files(), left_outside(user.scratch)) == (before, [])


def test_a_package_beyond_the_limit_of_the_copy_is_imported_whole(user):
    user.put("project/src/rl/__init__.py", "from .agents import GAMMA")
    user.put("project/src/rl/agents/__init__.py", "GAMMA = 0.9")
    first = "import other_name.checks.updates.mirror as mirror; mirror._MOST_FILES = 1"
    assert user.run("import rl; print(rl.GAMMA)", first=first, PYTHONPATH="src") == 0.9


GIT = "git -c user.name=A -c user.email=a@example.org -c protocol.file.allow=always"
QUESTIONS = (
    "git rev-parse HEAD; git branch --show-current; git diff-index --name-only HEAD; "
    "git describe --tags --dirty; git status --short -uall; git diff; git remote -v | head -1"
)
# How `project` comes from the repository `store`.
LAYOUTS = {
    "clone": "git clone ../store .",
    "worktree": "git -C ../store worktree add ../project",
    "submodule": f"cd ..; rmdir project; git init; {GIT} submodule add ./store project",
}


def shell(command, folder):
    environment = {"PATH": os.environ["PATH"]}
    return subprocess.check_output(["sh", "-ec", command], cwd=folder, env=environment, text=True)


@pytest.mark.skipif(not shutil.which("git"), reason="install git")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_git_answers_as_it_does_for_the_user_and_changes_nothing_of_theirs(user, layout):
    user.put("store/node_modules/not_copied.js")
    (user.store / "latest").symlink_to("runs/1")
    shell(f"git init; git add .; {GIT} commit -m first; git tag v1", user.store)
    shutil.rmtree(user.project)
    user.project.mkdir()
    shell(LAYOUTS[layout], user.project)
    user.put("project/best.pt", "edited")
    user.put("project/train.py")
    user.put("home/hooks/pre-commit", "#!/bin/sh\nexit 1")
    (user.home / "hooks/pre-commit").chmod(0o755)
    shell(f"git config core.hooksPath {user.home}/hooks; git status", user.project)
    shell(
        f"git remote add own {user.store}; git remote set-url --push own {user.store}", user.project
    )
    answers = shell(QUESTIONS, user.project)
    git_folder = shell("git rev-parse --absolute-git-dir", user.project).strip()

    def repositories():
        files = [path for path in user.top.rglob("*") if path.is_file() and ".git" in path.parts]
        return {path: path.read_bytes() for path in files if not path.is_relative_to(user.scratch)}

    before = repositories()
    changes = f"{GIT} stash; git stash pop; git switch -c run; {GIT} commit -am run; git gc"
    code = f"""
        print(json.dumps(subprocess.check_output({QUESTIONS!r}, shell=True, text=True)))
        assert open(".git/HEAD").read().startswith("ref: ")
        subprocess.run(["sh", "-ec", {changes!r}], check=True, stdout=2)
        assert subprocess.run(["git", "push", "origin", "run"]).returncode
        assert subprocess.run(["git", "push", "own", "run"]).returncode
    """
    assert user.run(code, GIT_DIR=git_folder) == answers
    assert repositories() == before
    assert (user.project / "best.pt").read_text() == "edited"


@pytest.mark.parametrize(
    "name",
    [
        *(f"support/{name}" for name in ("imports", "tracebacks", "writes")),
        *(f"checks/updates/{name}" for name in ("main_module", "mirror", "repository", "scratch")),
    ],
)
def test_the_guard_needs_only_the_standard_library_and_the_syntax_of_python_3_9(name):
    tree = ast.parse((PACKAGE / f"{name}.py").read_bytes(), feature_version=(3, 9))
    imported = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            imported.add(node.module)
    assert {module.partition(".")[0] for module in imported} <= sys.stdlib_module_names
