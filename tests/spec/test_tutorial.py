"""The tutorial's files are written, its commands run and its sessions compared, in order."""

import doctest
import re
from pathlib import Path

import pytest

from dscgen.cli.main import main

PAGE = Path(__file__).parents[2] / "docs/tutorial.md"


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runner, names, report = doctest.DocTestRunner(verbose=False), {}, []
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(), re.DOTALL):
        if language in ("python", "toml"):
            Path(code.split()[1]).write_text(code)
        elif language == "sh":
            words = code.split()[1:]
            assert main(words + ["--backend", "interpreter"] * (words[0] == "verify")) == 0
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(code, names, PAGE.name, None, 0)
            runner.run(session, out=report.append, clear_globs=False)
            names = session.globs
        else:
            Path("wrong").mkdir()
            wrong = Path("gel.py").read_text().replace("[new] - c.n[old])\n", "[new] - c.n[new])\n")
            Path("wrong/gel.py").write_text(wrong)
            assert main(["derive", "wrong/gel.py"]) == 2
            assert code.strip() in capsys.readouterr().err
    assert runner.tries > 10 and not runner.failures, "".join(report)
