"""RTSP's messages, and the dialogues of a server and of a publisher."""

import random
from contextlib import suppress

import pytest
from wiring import MPV

from halfpel.io.formats.rtsp import authentication
from halfpel.io.formats.rtsp.authentication import NONCE_LIFE, Authoriser, Login, Nonces
from halfpel.io.formats.rtsp.messages import Interleaved, ProtocolError, Reader, Request, Response, response_to
from halfpel.io.formats.rtsp.playing import Session
from halfpel.io.formats.rtsp.presentation import Flow, Position, Presentation
from halfpel.io.formats.rtsp.recording import Recording, Refusal
from halfpel.io.formats.sound import QueuedTrack
from halfpel.io.rtsp.address import RtspAddress
from halfpel.pipeline import SettingError

URL = "rtsp://camera.test/a%20b"
TCP, UDP = "RTP/AVP/TCP;unicast;interleaved=0-1", "RTP/AVP;unicast;client_port=5000-5001"
TRAFFIC = (
    b"OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n\r\n$\x01\x00\x04$\r\n\n$\x00\x00\x00\r\n"
    b"SET_PARAMETER rtsp://h/a RTSP/1.0\ncseq:2\nNote: one\n  two\nContent-Length: 4\n\n\r\n\r\n"
    b"RTSP/1.0 454 Session Not Found\r\nCSeq: 3\r\n\r\n"
)


def read(data, size):
    reader, found = Reader(), []
    try:
        for at in range(0, len(data), size):
            for message in reader.push(data[at : at + size]):
                found.append(message)  # those before an error count
    except ProtocolError as error:
        found.append(error.status)
    return found


def session(ports=(6000, 6001)):
    return Session("/a b", Presentation(MPV, b"", QueuedTrack(), random.Random(1), 0), "ID", ports)


def request(method, ending="", **fields):
    return Request(method, URL + ending, fields=(("CSeq", "7"), *fields.items()))


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        at, other = chance.randrange(len(data)), chance.randrange(len(data))
        pieces = (
            chance.randbytes(1),
            data[other : other + 20],
            b"9" * 30,
            "٣²".encode(),
            *(b'\n $ " ; , - = ?'.split(b" ")),
        )
        data[at : at + chance.randrange(3)] = chance.choice(pieces)
    return bytes(data)


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_messages_come_out_however_the_bytes_are_cut(size):
    assert read(TRAFFIC, size) == [
        Request("OPTIONS", "*", fields=(("CSeq", "1"),)),
        Interleaved(1, b"$\r\n\n"),
        Interleaved(0, b""),
        Request("SET_PARAMETER", "rtsp://h/a", fields=(("cseq", "2"), ("Note", "one two")), body=b"\r\n\r\n"),
        Response(454, "Session Not Found", fields=(("CSeq", "3"),)),
    ]


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", 400),
        (b"\x16\x03\x01", 400),
        (b"PLAY * RTSP/1.0\r\nCSeq: 1\rSession: x\r\n\r\n", 400),
        (b"PLAY * RTSP/1.0\r\nContent-Length: -1\r\n\r\n", 400),
        (b"PLAY * RTSP/1.0\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n", 400),
        (b"PLAY * RTSP/1.0\r\nContent-Length: 8193\r\n\r\n", 413),
        (b"PLAY * RTSP/1.0\r\nA: " + b"a" * 8192 + b"\r\n\r\n", 413),
    ],
    ids=range(7),
)
def test_what_cannot_be_read(data, status):
    assert read(data, 1) == read(data, len(data)) == [status]


def test_a_session_from_beginning_to_end():
    server = session()
    described = server.answer(request("DESCRIBE", "?token=1"))
    assert described.get("CSeq") == "7" and described.get("Content-Base") == f"{URL}/"
    assert described.body.count(b"a=control:trackID=") == 2
    first = server.answer(request("SETUP", "/trackID=0", Transport=f"RTP/AVP;multicast,{UDP};destination=192.0.2.1"))
    assert first.get("Transport").startswith(f"{UDP};server_port=6000-6001;ssrc=")
    assert first.get("Session") == "ID;timeout=60"
    server.answer(request("SETUP", "?token=1/trackID=1", Transport="RTP/AVP;client_port=5002", Session="ID"))
    assert server.routes == {Flow(0, False): 5000, Flow(0, True): 5001, Flow(1, False): 5002, Flow(1, True): 5003}
    for time, range_ in (900_000, "npt=0.000-"), (1_035_000, "npt=1.500-"):
        played = server.positioned(server.answer(request("PLAY", Session="ID")), Position(time, [(1, 2), (3, 4)]))
        assert server.is_playing and played.get("Range") == range_
        assert played.get("RTP-Info").startswith(f"url={URL}/trackID=0;seq=1;rtptime=2,url=")
        assert server.answer(request("SETUP", "/trackID=1", Transport=UDP, Session="ID")).status == 455
        assert server.answer(request("GET_PARAMETER", Session="ID")).status == 200 and server.is_playing
        assert server.answer(request("PAUSE", Session="ID")).status == 200 and not server.is_playing
    assert server.answer(request("TEARDOWN", Session="ID")).status == 200 and not server.routes
    assert server.answer(request("PLAY", Session="ID")).status == 454


@pytest.mark.parametrize(
    ("wrong", "status"),
    [
        (request("DESCRIBE", "/other"), 404),
        (request("SETUP", "/trackID=2", Transport=TCP), 404),
        (request("SETUP", Transport=TCP), 459),
        (request("SETUP", "/trackID=0", Transport="RTP/AVP;client_port=53-54"), 461),
        (request("SETUP", "/trackID=0", Transport="RTP/AVP;client_port=65535"), 461),
        (request("SETUP", "/trackID=0", Transport="RTP/AVP/TCP;interleaved=256-257"), 461),
        (request("SETUP", "/trackID=0", Transport=f"{TCP};mode=RECORD"), 461),
        (request("SETUP", "/trackID=0", Transport="RTP/SAVP;client_port=5000"), 461),
        (request("PLAY"), 454),
        (request("PLAY", Session="ID"), 454),
        (request("ANNOUNCE"), 405),
        (request("REDIRECT"), 501),
        (request("DESCRIBE", Require="www.onvif.org/ver20/backchannel"), 551),
        (Request("OPTIONS", "*"), 400),
        (Request("OPTIONS", "*", "RTSP/2.0"), 505),
    ],
)
def test_a_wrong_request_changes_nothing(wrong, status):
    assert (server := session()).answer(wrong).status == status
    assert not server.is_set_up and not server.is_playing


def test_transports_that_do_not_go_together():
    server, setup = session(ports=None), request("SETUP", "/trackID=0", Transport=f"{UDP},{TCP}")
    assert server.answer(setup, has_room=False).status == 453
    assert server.answer(setup).get("Transport").startswith(TCP)
    assert "interleaved=2-3" in server.answer(request("SETUP", "/trackID=1", Transport=TCP)).get("Transport")
    server = session()
    assert server.answer(setup).status == 200
    assert server.answer(request("SETUP", "/trackID=1", Transport=TCP)).status == 461


def test_the_digest_of_rfc_2617():
    authoriser = Authoriser(Login(b"Mufasa", b"Circle Of Life"), "0a4f113b")
    assert authoriser.fields("GET", "/dir/index.html") == () and not authoriser.accept(["Bearer", "Digest algorithm=X"])
    challenge = (
        'realm="testrealm@host.com", qop="auth,auth-int", nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093", opaque="5c"'
    )
    assert authoriser.accept([f'Basic realm="a", Digest {challenge}'])
    scheme, answer = authentication.parse(authoriser.fields("GET", "/dir/index.html")[0][1])
    assert (scheme, answer["response"], answer["opaque"]) == ("digest", "6629fae49393a05397450978507c4ef1", "5c")


def test_a_nonce_is_for_one_host_and_a_while():
    nonces = Nonces(b"secret")
    nonce = authentication.parse(nonces.challenges("host", 1000)[0][1])[1]["nonce"]
    assert nonces.is_fresh(nonce, "host", 1000 + NONCE_LIFE)
    assert not nonces.is_fresh(nonce, "host", 1000 + 2 * NONCE_LIFE)
    assert not nonces.is_fresh(nonce, "other", 1000) and not Nonces(b"other").is_fresh(nonce, "host", 1000)


def published(answers, ports=None):
    recording = Recording(URL, Authoriser(Login(b"me", b"pw"), "c"))
    dialogue = recording.start(b"v=0\r\n", 1, ports)
    requests = [next(dialogue)]
    with suppress(StopIteration):
        for answer in answers:
            requests.append(dialogue.send(answer))
    return recording, requests


def ok(**fields):
    return Response(200, fields=tuple(fields.items()))


CHALLENGE = Response(401, fields=(("WWW-Authenticate", 'Digest realm="r", nonce="n", qop="auth"'),))
GRANT = ok(Session="S; timeout=8", Transport=f"{UDP};server_port=8000-8001;source=192.0.2.1")


def test_a_publisher_answers_the_challenge_and_keeps_the_session():
    recording, requests = published([CHALLENGE, ok(), GRANT, ok()], [(5000, 5001)])
    assert [
        (each.method, each.get("CSeq"), each.get("Session"), bool(each.get("Authorization"))) for each in requests
    ] == [
        ("ANNOUNCE", "1", "", False),
        ("ANNOUNCE", "2", "", True),
        ("SETUP", "3", "", True),
        ("RECORD", "4", "S", True),
    ]
    assert recording.timeout == 8 and recording.routes == {Flow(0, False): 8000, Flow(0, True): 8001}


@pytest.mark.parametrize(
    ("answers", "words"),
    [
        ([CHALLENGE, CHALLENGE], "refuses the user name"),
        ([Response(401)], "kind of authentication"),
        ([Response(405, "No")], "ANNOUNCE with 405 No; it takes no streams"),
        ([ok(), Response(461)], "SETUP with 461; try the other"),
        ([ok(), GRANT], "does not grant the transport"),
    ],
)
def test_a_publisher_is_refused(answers, words):
    with pytest.raises(Refusal, match=words):
        published(answers)


def test_mutated_requests_get_well_formed_answers():
    credentials = 'Digest username="a\\"b", realm="r", nonce="n", uri="u", qop=auth, response="0"'
    setup = request("SETUP", "/trackID=0", Transport=f"{UDP},{TCP}", Authorization=credentials)
    good = TRAFFIC + b"".join(map(bytes, (request("DESCRIBE"), setup, request("PLAY", Session="ID"))))
    statuses = set()
    for chance in map(random.Random, range(1500)):
        data, server = mutated(good, chance), session()
        messages = read(data, len(data))
        assert messages == read(data, chance.choice((1, 3, 50)))
        for each in (message for message in messages if isinstance(message, Request)):
            parameters = authentication.parse(each.get("Authorization"))[1]
            assert authentication.digest(parameters, each.method, b"pw")
            assert not Nonces(b"").is_fresh(parameters.get("nonce", ""), "host", 0)
            answer = server.positioned(server.answer(each), Position(0, [(1, 2), (3, 4)]))
            (again,) = read(bytes(answer), 1 << 20)
            assert again == 413 or [name for name, _ in again.fields] == [name for name, _ in answer.fields]
            statuses.add(answer.status)
    assert statuses >= {200, 400, 404, 451, 454, 461, 501}


def test_mutated_answers_are_refused_or_followed():
    good, refusals = b"".join(map(bytes, (CHALLENGE, ok(), GRANT, response_to(request("RECORD"), 200)))), 0
    for chance in map(random.Random, range(1500)):
        answers = [each for each in read(mutated(good, chance), 1000) if isinstance(each, Response)]
        try:
            _, requests = published(answers, [(5000, 5001)])
        except Refusal as refusal:
            refusals += str(refusal).isprintable()
        else:
            assert [each.method for each in read(b"".join(map(bytes, requests)), 1000)] == [r.method for r in requests]
    assert refusals > 50


def test_an_address_keeps_its_secrets():
    address = RtspAddress.parse("RTSPS://me:p@ss%2Fw@[::1]/é 1/?ticket=abc&ca_file=a%20b.pem")
    assert (address.login, address.ca_file) == ((b"me", b"p@ss/w"), "a b.pem")
    assert address.url == "rtsps://[::1]:322/%C3%A9%201?ticket=abc"
    assert not [secret for secret in ("p@ss", "abc") if secret in f"{address} {address!r}"]


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("rtsp://me:hunter/2@host/a", "%2F"),
        ("rtsp://me:12#hunter@host/a", "%23"),
        ("rtsp://me:12/hunter@host/a", "%2F"),
        ("rtsp://host:70000/a", "no RTSP address"),
        ("rtsp://me:hunter@host/a?listen", "--password"),
        ("rtsp://host/a?listen&rtsp_transport=udp", "no other option"),
        ("rtsp://0.0.0.0:8554/a", "add ?listen"),
        ("rtsp://host/a?rtsp_transport=http", "tcp or udp"),
        ("rtsps://host/a?rtsp_transport=udp", "outside of TLS"),
        ("rtsp://host/a?ca_file=a.pem", "rtsps://"),
    ],
)
def test_a_wrong_address(url, words):
    with pytest.raises(SettingError) as raised:
        RtspAddress.parse(url)
    assert words in str(raised.value) and "hunter" not in str(raised.value)
