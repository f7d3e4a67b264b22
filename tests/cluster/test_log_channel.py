"""Files travel through a job's log unread and whole."""

import pytest

from distpriv.cluster import log_channel
from distpriv.model.errors import DistprivError


def test_the_log_shows_no_data_and_files_arrive_whole_or_not_at_all(tmp_path):
    (tmp_path / "sent/run").mkdir(parents=True)
    (tmp_path / "sent/run/labels.csv").write_text("secret")
    key = log_channel.new_key()
    lines = list(log_channel.wrap({"code": 0}, tmp_path / "sent", key))
    with pytest.raises(DistprivError, match="incomplete"):
        log_channel.unwrap("\n".join(lines[:-1]), key, tmp_path / "got")
    with pytest.raises(DistprivError, match="incomplete"):
        log_channel.unwrap("\n".join(lines), log_channel.new_key(), tmp_path / "got")
    assert not (tmp_path / "got").exists()
    log = "\n".join(["noise", *lines])
    assert "secret" not in log
    assert log_channel.readable_part(log) == "noise\n"
    assert log_channel.unwrap(log, key, tmp_path / "got")["code"] == 0
    assert (tmp_path / "got/run/labels.csv").read_text() == "secret"
