// Plays fragmented MP4: through WebCodecs, which exists only on HTTPS and localhost, or else Media Source Extensions.

import { MediaSourcePlayer, Source, mediaType } from "./media_source.js";
import { WebCodecsPlayer } from "./web_codecs.js";

export async function prepare() {
  if (!window.VideoDecoder && !Source) throw new Error("This browser cannot play H.264. Try --codec mjpeg.");
}

export function newPlayer(page, tracks) {
  if (tracks[1]) page.onSound();
  const hasDecoders = window.VideoDecoder && (window.AudioDecoder || !tracks[1] || !Source);
  if (hasDecoders && !WebCodecsPlayer.hasFailed) return new WebCodecsPlayer(page, tracks);
  if (Source?.isTypeSupported(mediaType(tracks))) return new MediaSourcePlayer(page, tracks);
  throw new Error(`This browser cannot play ${mediaType(tracks)}. Try --codec mjpeg.`);
}
