"""The journal's files, cut short or changed as a power failure or a bad disk would."""

import errno
import fcntl
import os
import sqlite3

import pytest

from lcm_stream import LcmStreamError
from lcm_stream.service.storage import journal as journal_module
from lcm_stream.service.storage.journal import Entry, FileJournal

HEAD_BYTES = 34


def everything_in(folder):
    return b"".join(path.read_bytes() for path in folder.iterdir())


def written(folder):
    journal = FileJournal(folder)
    journal.append([Entry("a", b"a's start", True), Entry("b", b"b's start", True)])
    journal.append([Entry("a", b"a's audio" * 451, False)])  # It leaves less than a head of its page.
    journal.append([Entry("a", b"a's checkpoint", True), Entry("b", b"b's audio", False)])
    return journal


@pytest.mark.parametrize("filler", [b"", b"\0", b"\xff"])
def test_a_commit_cut_short_anywhere_loses_only_itself(filler, tmp_path):
    written(tmp_path)
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for length in range(len(whole) - 4096, whole.index(b"b's audio") + 9):
        for other in tmp_path.iterdir():
            other.unlink()
        path.write_bytes(whole[:length] + filler * (len(whole) - length))
        journal = FileJournal(tmp_path)
        has_checkpoint = b"a's checkpoint" in whole[:length]
        expected = [b"a's checkpoint"] if has_checkpoint else [b"a's start", b"a's audio" * 451]
        assert (journal.read("a"), journal.read("b")) == (expected, [b"b's start"])
        if length % 8 == 0:
            journal.append([Entry("a", b"more", False), Entry("b", b"more", False)])
            journal.keep_only({"a", "b"})
            journal = FileJournal(tmp_path)
            assert (journal.read("a"), journal.read("b")) == ([*expected, b"more"], [b"b's start", b"more"])


@pytest.mark.parametrize("body", [b"b's start", b"b's audio", b"b's last"])
def test_a_flipped_bit_anywhere_in_an_entry_is_noticed_and_harms_no_other_run(body, tmp_path):
    journal = written(tmp_path)
    journal.append([Entry("b", b"b's last", False), Entry("a", b"beside", False)])
    journal.append([Entry("a", b"after", False)])
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for place in range(whole.index(body) - HEAD_BYTES, whole.index(body) + len(body)):
        for bit in range(8):
            path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :])
            journal = FileJournal(tmp_path)
            assert journal.read("a") == [b"a's checkpoint", b"beside", b"after"]
            with pytest.raises(LcmStreamError, match="damaged"):
                journal.read("b")


def test_audio_that_looks_like_an_entry_is_not_taken_for_one_when_its_head_is_wiped(tmp_path):
    (tmp_path / "other").mkdir()
    FileJournal(tmp_path / "other").append([Entry("a", b"not a's", True)])
    lookalike = everything_in(tmp_path / "other").rstrip(b"\0")
    FileJournal(tmp_path).append([Entry("a", b"a's start", True), Entry("b", lookalike, True), Entry("c", b"c", True)])
    (path,) = tmp_path.glob("journal-*")
    start = (whole := path.read_bytes()).index(lookalike)
    path.write_bytes(whole[: start - HEAD_BYTES] + bytes(HEAD_BYTES) + whole[start:])
    journal = FileJournal(tmp_path)
    assert (journal.read("a"), journal.read("c")) == ([b"a's start"], [b"c"])


def test_an_ended_run_is_erased_from_the_files_that_it_shares(tmp_path):
    written(tmp_path).keep_only({"b"})
    assert b"a's" not in everything_in(tmp_path)
    journal = FileJournal(tmp_path)
    assert journal.read("b") == [b"b's start", b"b's audio"]
    journal.keep_only(set())
    assert list(tmp_path.iterdir()) == []


def test_files_go_once_a_checkpoint_has_passed_them_though_another_run_stands_still(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_module, "_FILE_BYTES_A_RUN", 4096)
    journal = written(tmp_path)
    for number in range(100):
        journal.append([Entry("a", b"%d" % number, number % 10 == 0)])
        journal.keep_only({"a", "b"})
        assert len(list(tmp_path.iterdir())) <= 8
    journal = FileJournal(tmp_path)
    assert (journal.read("a"), len(journal.read("b"))) == ([b"%d" % number for number in range(90, 100)], 2)


def test_a_file_system_with_no_full_sync_gets_a_plain_one_but_a_failed_sync_is_an_error(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    journal, synced, code = written(tmp_path), [], errno.ENOTSUP
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    journal.append([Entry("a", b"more", False)])
    assert synced == [path.stat().st_ino for path in tmp_path.iterdir()]
    code = errno.EIO
    with pytest.raises(sqlite3.OperationalError):
        journal.append([Entry("a", b"more", False)])
