"""A web service in plain asyncio, which encodes and decodes for many clients at once without stalling its loop.

python examples/asyncio_service.py film.mp4 8000
curl http://127.0.0.1:8000/video.ts -o video.ts
curl http://127.0.0.1:8000/brightness --data-binary @video.ts

In FastAPI a route returns StreamingResponse(video(source)), or StreamingResponse(brightness(await request.body())).
"""

import asyncio
import json
import re
import sys
import tempfile
from collections.abc import AsyncGenerator
from contextlib import aclosing, closing, suppress
from functools import partial
from pathlib import Path

from halfpel.pipeline import HalfpelError, open_decoder, open_encoder

LARGEST_UPLOAD = 64 << 20


async def video(source: str) -> AsyncGenerator[bytes, None]:
    """The source as a transport stream. A client that leaves stops its encoder."""
    async with open_encoder(source, format="ts", size="640x360") as packets:
        async for packet in packets:
            yield packet.data


async def brightness(upload: bytes) -> AsyncGenerator[bytes, None]:
    """A line of JSON for each frame of a video."""
    with tempfile.TemporaryDirectory() as folder:
        await asyncio.to_thread((path := Path(folder, "upload")).write_bytes, upload)
        try:
            async with open_decoder(path) as frames:
                async for frame in frames:
                    yield json.dumps({"time": frame.time, "luma": frame.y[::4, ::4].mean()}).encode() + b"\n"
        except HalfpelError as error:
            yield json.dumps({"error": str(error).replace(str(path), "the upload")}).encode() + b"\n"


async def answer(source: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with closing(writer), suppress(OSError, EOFError, asyncio.LimitOverrunError):  # a client may leave at any time
        head = await reader.readuntil(b"\r\n\r\n")
        length = re.search(rb"(?i)\ncontent-length: *(\d{1,9})\r", head)
        if head.startswith(b"GET /video.ts "):
            await respond(writer, "video/mp2t", video(source))
        elif head.startswith(b"POST /brightness ") and length and int(length[1]) <= LARGEST_UPLOAD:
            await respond(writer, "application/x-ndjson", brightness(await reader.readexactly(int(length[1]))))
        else:
            writer.write(b"HTTP/1.0 400 Bad Request\r\n\r\n")


async def respond(writer: asyncio.StreamWriter, kind: str, body: AsyncGenerator[bytes, None]) -> None:
    writer.write(f"HTTP/1.0 200 OK\r\nContent-Type: {kind}\r\n\r\n".encode())
    async with aclosing(body):
        async for chunk in body:
            writer.write(chunk)
            await writer.drain()


async def main(source: str, port: str = "8000") -> None:
    async with await asyncio.start_server(partial(answer, source), "127.0.0.1", int(port)) as server:
        await server.serve_forever()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main(*sys.argv[1:]))
