import asyncio
import base64
import json
import runpy
import signal
import socket
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import clips
import films
import judge
import numpy as np
import pytest
from ip_cameras import Publisher
from programs import Mediamtx
from sockets import LOOPBACK, PATIENCE, connect, eventually, free_port, in_background, read_all

from halfpel.pipeline import encode, inspect_stream

EXAMPLES = Path(__file__).parent.parent / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / name))["main"]


def test_arrays_to_socket():
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(PATIENCE)
        sent = in_background(example("arrays_to_socket.py"), f"tcp://{LOOPBACK}:{server.getsockname()[1]}", "6")
        frames = judge.decode_frames(read_all(server.accept()[0]))
    sent.result()
    image = frames[-1].to_ndarray(format="rgb24").astype(int)
    assert len(frames) == 6
    assert abs(image[120, 60] - (200, 0, 0)).max() < 10
    assert abs(image[120, 8] - (0, 0, 200)).max() < 10


def test_own_filter(tmp_path, capsys):
    example("own_filter.py")("testcard", str(tmp_path / "out.ts"), "3")
    luma = judge.decode(tmp_path / "out.ts")[-1][0].astype(int)
    assert abs(luma[:170, :310] - 128).max() < 4 < luma[190:].std()
    assert capsys.readouterr().out.startswith("the filter takes")


def test_denoiser_saves_bits_and_comes_closer_to_the_clean_picture(tmp_path):
    clean, noise = 0.8 * clips.smooth_rgb(96, 64) + 20, np.random.default_rng(1)
    images = [(clean + noise.normal(0, 4, (64, 96, 1))).clip(0, 255).astype(np.uint8) for _ in range(20)]
    noisy = clips.write(tmp_path / "noisy.mkv", images)
    original = judge.decode(clips.write(tmp_path / "clean.mkv", [clean.astype(np.uint8)]))[0][0]
    example("denoiser.py")(str(noisy), str(tmp_path / "denoised.ts"))
    encode(noisy, tmp_path / "plain.ts")
    denoised, plain = (
        np.mean([judge.psnr(y, original) for y, _, _ in judge.decode(tmp_path / name)[10:]])
        for name in ("denoised.ts", "plain.ts")
    )
    assert denoised > plain
    assert (tmp_path / "denoised.ts").stat().st_size < (tmp_path / "plain.ts").stat().st_size


def test_block_matching_follows_a_pan(tmp_path, capsys):
    texture = np.random.default_rng(1).integers(0, 256, (40, 60, 3), np.uint8).repeat(4, 0).repeat(4, 1)
    pan = [texture[20 - 2 * number :, 5 * number :][:72, :104].copy() for number in range(4)]
    example("block_matching.py")(str(clips.write(tmp_path / "pan.mkv", pan)), str(tmp_path / "pan.ts"))
    assert "reorder → full search → adapt" in capsys.readouterr().out
    assert len(judge.decode(tmp_path / "pan.ts")) == 4
    predicted = [picture for picture in inspect_stream(tmp_path / "pan.ts") if picture.type == "P"]
    assert predicted and all((picture.motion[1:-1, 1:-1, 0] == (5, -2)).all() for picture in predicted)


def test_dead_zone_prints_two_curves_of_which_the_trellis_has_the_better(tmp_path, capsys):
    encode("testcard", tmp_path / "card.ts", size="320x180", frames=8, q=1)
    example("dead_zone.py")(str(tmp_path / "card.ts"))
    q, size, psnr, our_size, our_psnr = np.loadtxt(capsys.readouterr().out.splitlines()[2:]).T
    assert q == pytest.approx([2, 4, 8, 16]) and (np.diff([size, psnr, our_size, our_psnr]) < 0).all()
    ours_at_equal_size = np.interp(np.log(size[1:3]), np.log(our_size[::-1]), our_psnr[::-1])
    assert (ours_at_equal_size - psnr[1:3] > 0).all() and (ours_at_equal_size - psnr[1:3] < 2).all()


def test_asyncio_service_answers_while_it_encodes_and_decodes(tmp_path):
    source, port = clips.moving(tmp_path / "clip.mkv", count=10), free_port()

    async def ask(request, body=b""):
        while True:
            with suppress(ConnectionRefusedError):
                reader, writer = await asyncio.open_connection(LOOPBACK, port)
                break
            await asyncio.sleep(0.01)
        with closing(writer):
            writer.write(f"{request} HTTP/1.1\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body)
            return (await reader.read()).partition(b"\r\n\r\n")[2]

    async def clients():
        service = asyncio.ensure_future(example("asyncio_service.py")(str(source), str(port)))
        video = await ask("GET /video.ts")
        requests = ask("GET /video.ts"), ask("POST /brightness", video), ask("POST /brightness", b"no video")
        answers = await asyncio.gather(*requests)
        service.cancel()
        return video, *answers

    video, again, lines, refusal = asyncio.run(asyncio.wait_for(clients(), 3 * PATIENCE))
    expected = [y[::4, ::4].mean() for y, _, _ in judge.decode(video)]
    assert again == video and len(expected) == 10
    assert [json.loads(line)["luma"] for line in lines.splitlines()] == pytest.approx(expected, abs=0.1)
    assert list(json.loads(refusal)) == ["error"]


def test_camera_recorder_outlives_a_reboot_and_asks_for_its_password(tmp_path, monkeypatch):
    monkeypatch.setenv("HALFPEL_PASSWORD", "secret")
    film, port = films.film(tmp_path / "film.mov", 24, sound="pcm_alaw"), free_port()
    login = {"Authorization": "Basic " + base64.b64encode(b":secret").decode()}

    def source(headers=login):
        assert recorder.poll() is None
        with urlopen(Request(f"http://{LOOPBACK}:{port}/status.json", headers=headers), timeout=PATIENCE) as answer:
            return json.load(answer).get("source")

    with Mediamtx(tmp_path) as camera, Publisher(film, camera.url()):
        command = [
            sys.executable,
            EXAMPLES / "camera_recorder.py",
            camera.url(),
            tmp_path / "week",
            LOOPBACK,
            str(port),
        ]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as recorder:
            try:
                connect(port).close()
                eventually(lambda: source() == {"state": "live", "reconnections": 0})
                with pytest.raises(HTTPError, match="401") as refusal:
                    source({})
                refusal.value.close()
                camera.kill()
                eventually(lambda: source()["state"] == "reconnecting")
                camera.start()
                eventually(lambda: source() == {"state": "live", "reconnections": 1})
                with urlopen(Request(f"http://{LOOPBACK}:{port}/stream.ts", headers=login), timeout=PATIENCE) as stream:
                    start = stream.read(188 * 100)  # which may end within a picture
                assert len(judge.decode_frames(start, limit=5, strict=False)) == 5
            finally:
                recorder.send_signal(signal.SIGINT)
    files = sorted((tmp_path / "week").glob("*/*.mp4"))
    assert files and all(judge.decode(file) for file in files)
    assert len(files) > 1 or np.diff(films.shown(files[0])[1]).max() > 0.1
