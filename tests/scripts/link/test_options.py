import random

import pytest

from halfpel.scripts.link.bottleneck import Conditions
from halfpel.scripts.link.options import EmulatedLink, parse_link
from halfpel.scripts.link.rates import parse_rates
from halfpel.stages.errors import SettingError

RATES = [(0, 3e6), (6.5, 4e5), (13, 0)]
FILES = [
    "0 3M\n6.5 400k\n13 0\n",
    "# a train\n\n0s\t3 Mbit/s\n6500ms\t400 kbps # a cutting\n13s\t0",
    "0 3M\r\n6,5 0,4M\r\n13 0\r\n",
    "Line 7, eastwards\ntime,rate\n0,3000000\n6.5,4e5\n13,0\n,\n",
    '"time","rate"\n"0","3,000,000"\n"6.5","400,000"\n"13","0"\n',
    "Zeit (s);Rate (Mbit/s)\n0;3\n6,5;0,4\n13;0\n",
    "time,rate\nms,kbit/s\n0,3000\n6500,400\n13000,0\n",
    "# time_ms kbps\n0 3000\n6500 400\n13000 0\n",
    "cell,throughput_kbps,time\nA,3000,0:00\nA,400,0:06.5\nB,0,0:13\n",
    "1700000000 3M\n1700000006.5 400k\n1700000013 0\n",
    "2 3M\n6.5 400k\n13 0\n",
]


def test_every_key():
    link = parse_link("rate=1.5M, loss=2%,delay=20ms,jitter=0.005s,queue=32KB,seed=7")
    assert link == EmulatedLink(Conditions(rates=[(0, 1.5e6)], loss=0.02, delay=0.02, jitter=0.005, queue=32768), 7)


@pytest.mark.parametrize("text", FILES)
def test_rates_as_people_save_them(text):
    assert parse_rates(text, "rates") == RATES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_alone_and_beside_other_keys(tmp_path, encoding):
    (path := tmp_path / "to work, a=b.txt").write_text(FILES[0], encoding)
    assert parse_link(str(path)).conditions == Conditions(rates=RATES)
    path = path.rename(tmp_path / "to work, late.txt")
    assert parse_link(f"rate={path},loss=1%").conditions == Conditions(rates=RATES, loss=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 3\n", "line 1.*with its unit"),
        ("0 3MB/s\n", "bits a second"),
        ("time,kB/s\n0,3000\n", "not in bytes"),
        ("0;1,500k\n", "may be 1500 or 1.500"),
        ("0 3M\n6 1M\n5 2M\n", "line 3.*later"),
        ("time,rate\n#DIV/0!,3M\n6,1M\n", "line 2.*time"),
        ("n/a 3M\n6 1M\n", "line 1.*time"),
        ("0 3M\n6\n", "line 2.*missing"),
        ("0,3000,20\n", "heading"),
        ("time,rate\n", "no rates"),
    ],
)
def test_a_file_is_never_guessed_at(text, cause):
    with pytest.raises(SettingError, match=cause):
        parse_rates(text, "rates")


@pytest.mark.parametrize(
    "text",
    [
        "",
        "1M",
        "rate=0",
        "rate=3",
        "loss=2",
        "loss=100%",
        "delay=20",
        "delay=-1ms",
        "queue=64",
        "lag=1",
        "seed=1,seed=2",
    ],
)
def test_a_wrong_link_is_refused(text):
    with pytest.raises(SettingError, match="--link"):
        parse_link(text)


def test_damaged_text_is_read_or_refused():
    chance, read = random.Random(1), 0
    for _ in range(3000):
        letters = list(chance.choice([*FILES, "rate=1M,loss=2%,delay=20ms,jitter=1ms,queue=9k,seed=1"]))
        for _ in range(chance.randint(1, 4)):
            letters[chance.randrange(len(letters))] = chance.choice([*"09.,;:e-\"' \t\n\0#=kM%\u0663\u00b2", ""])
        text = "".join(letters)
        try:
            rates = parse_link(text).conditions.rates if text.startswith("rate=") else parse_rates(text, "rates")
        except SettingError:
            continue
        read += 1
        assert rates[0][0] == 0 and list(rates) == sorted(rates) and all(rate >= 0 for _, rate in rates)
    assert read > 100
