import pytest

from distsearch.cli.main import main


@pytest.fixture
def command(monkeypatch, capsys):
    def call(*words):
        monkeypatch.setattr("signal.signal", lambda *arguments: None)
        monkeypatch.setattr("sys.argv", ["distsearch", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, capsys.readouterr().out

    return call
