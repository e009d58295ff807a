from amis_dist.clusters import logs


def test_a_log_is_relayed_once_in_whole_lines_and_kept_small(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(logs, "_MAX_LOG_BYTES", 10)
    relay = logs.LogRelay(tmp_path / "log")
    shown = []
    with relay.path.open("ab", buffering=0) as log:
        for piece in [b"one\ncaf\xc3", b"\xa9\n\n", b"a long last line"]:
            log.write(piece)
            relay.relay()
            shown.append(capsys.readouterr().err)
    relay.relay(is_last=True)
    assert [*shown, capsys.readouterr().err] == ["one\n", "café\n\n", "", "a long last line\n"]
    assert relay.path.stat().st_size == 0
