import fcntl
import os
import re

from easm_ryu.admin import output
from easm_ryu.admin.output import Output


def test_lines_that_a_stalled_reader_misses_are_counted_in_their_place(monkeypatch):
    monkeypatch.setattr(output, "MAX_WAITING_BYTES", 10_000)
    reading, writing = os.pipe()
    fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 4096)
    lines = Output(writing)
    for number in range(20_000):
        lines.say(str(number))
    expected, gaps = 0, 0
    with open(reading) as reader:
        while expected < 20_000:
            line = reader.readline()
            if note := re.match(r"([\d,]+) log lines were dropped", line):
                expected, gaps = expected + int(note[1].replace(",", "")), gaps + 1
            else:
                assert int(line) == expected
                expected += 1
    os.close(writing)
    assert expected == 20_000 and gaps


def test_it_goes_on_when_the_disk_has_room_again(tmp_path, capfd):
    with open("/dev/full", "w") as full, (tmp_path / "log").open("w") as file:
        lines = Output(full.fileno())
        for text in ("one\ntwo", "three"):
            lines.say(text)
            lines.flush()
        os.dup2(file.fileno(), full.fileno())
        lines.say("four")
        lines.flush()
    note = "3 log lines were dropped, because they could not be written"
    assert (tmp_path / "log").read_text() == f"\n{note}\nfour\n"
    assert capfd.readouterr().err.count("No space left on device") == 1
