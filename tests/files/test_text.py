"""Text in the encodings that people save it in."""

import pytest

from lcm_stream import LcmStreamError, LcmStreamWarning
from lcm_stream.base.text import MAX_TEXT_BYTES, decode_text, parse_json, read_text
from tests.support.audio import REFERENCE_FILE
from tests.support.processes import cli, refused

CUE = "1\n00:00:00,500 --> 00:00:02,500\n{}\n"
TURN = "SPEAKER call 1 0.50 1.50 <NA> <NA> {} <NA> <NA>\n"
POLISH = "Dzień dobry, cieszę się, że państwo przyszli. Zacznę od krótkiego wstępu, a później będą pytania. "
TURKISH = "Günaydın, bugün toplantıya katıldığınız için teşekkür ederim. Şimdi başlıyoruz, değil mi? "  # noqa: RUF001


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1251", CUE.format("Доброе утро, коллеги")),
        ("koi8-r", CUE.format("Доброе утро, коллеги")),
        ("cp1251", TURN.format("Мария")),
        ("gbk", CUE.format("我们明天上午开会")),
        ("cp950", CUE.format("我們明天上午開會")),
        ("cp932", CUE.format("明日の会議は十時からです")),
        ("cp932", CUE.format("データをメールで")),
        ("cp949", CUE.format("내일 오전에 회의가 있습니다")),
        ("cp1253", CUE.format("Καλημέρα, τι κάνετε")),
        ("cp1256", CUE.format("صباح الخير يا صديقي")),
        ("cp1250", CUE.format(POLISH * 2)),
        ("cp1254", CUE.format(TURKISH * 2)),
        ("cp1252", CUE.format("Bien. ¿Y tú?")),
        ("cp1252", CUE.format("Ça va très bien, merci à vous. Où êtes-vous allé cet été ? " * 4)),
        ("cp1252", CUE.format("Não há informações, você já viu a reunião? " * 4)),
        ("cp1252", CUE.format("“Well…” she said, “that costs £5.” " * 6)),
        ("cp1252", TURN.format("Zoë") * 40),
        ("cp1252", TURN.format("José") * 40 + TURN.format("Søren") * 40),
        ("gbk", CUE.format("我们明天上午开会") * 5000),
    ],
    ids=lambda value: value[:8],
)
def test_a_code_page_is_detected_and_named(encoding, text):
    with pytest.warns(LcmStreamWarning, match="is read as .*--encoding"):
        assert decode_text(text.encode(encoding), "a.srt") == text


def test_a_code_page_can_be_given_and_leaves_unicode_alone(tmp_path):
    (tmp_path / "a.srt").write_bytes(CUE.format("Děkuji").encode("cp852"))
    (tmp_path / "a.rttm").write_text(TURN.format("Zoë"), "utf-8")
    result = cli("attach", tmp_path / "a.srt", tmp_path / "a.rttm", "--encoding", "cp852", encoding="utf-8")
    assert (result.stdout.splitlines()[2], result.stderr) == ("Zoë: Děkuji", "")
    assert "not a known encoding" in refused("convert", REFERENCE_FILE, tmp_path / "b.csv", "--encoding", "hex")
    with pytest.raises(LcmStreamError, match="line 3: the text is not in the encoding ascii"):
        read_text(tmp_path / "a.srt", "ascii")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.json").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    assert "larger than the 64 MB" in refused("attach", tmp_path / "a.json", REFERENCE_FILE)
    with pytest.raises(LcmStreamError, match="more than the 1,000,000 maps"):
        parse_json("[" + "{}," * 1_000_000 + "{}]", "a.json")


def test_json_may_have_comments_and_trailing_commas_but_its_strings_stay():
    text = '// Ours\n{"a": [1, 2,], // was 3, "x"\n "b": "http://x/,]\\",}", /* two\nlines */\n}'
    assert parse_json(text, "a.json") == {"a": [1, 2], "b": 'http://x/,]",}'}
    with pytest.raises(LcmStreamError, match="line 3"):
        parse_json('{/* a\nb */\n"newcomer": 3,5}', "a.json")
