// Plays H.264 by WebRTC. Otherwise it plays fragmented MP4: through WebCodecs, which exists only on HTTPS and localhost,
// or else Media Source Extensions. `?player=` in the page's address forces one of them.

import { MediaSourcePlayer, Source, mediaType } from "./media_source.js";
import { WebCodecsPlayer } from "./web_codecs.js";
import { Call } from "./webrtc.js";

const ABLE = {
  webrtc: Call.isPossible,
  websocket: window.VideoDecoder || Source,
  webcodecs: window.VideoDecoder,
  mse: Source,
};
const forced = new URLSearchParams(location.search).get("player");
// A script is promised each frame's metadata, and WebRTC may show a frame whose note has been lost on the way.
const hasScript = Boolean(document.querySelector("script[src='script.js']"));
let usesWebRtc = forced ? forced === "webrtc" : ABLE.webrtc && !(hasScript && ABLE.websocket);

export async function prepare() {
  if (forced && !Object.hasOwn(ABLE, forced)) throw new Error(`?player= takes ${Object.keys(ABLE).join(", ")}.`);
  if (forced && !ABLE[forced]) throw new Error(`This browser cannot play H.264 by ${forced}. Drop ?player=.`);
  if (!usesWebRtc && !ABLE.websocket) throw new Error("This browser cannot play H.264. Try --codec mjpeg.");
}

export const newCall = (edition, onReach) => (usesWebRtc ? new Call(edition, onReach) : null);

// Whether the WebSocket may stand in for a call. After one that `hasFailed`, it does so for good.
export function fallBack(hasFailed) {
  if (forced || !ABLE.websocket) return false;
  usesWebRtc = !hasFailed;
  return true;
}

export function newPlayer(page, tracks) {
  if (tracks[1]) page.onSound();
  const hasDecoders = window.VideoDecoder && (window.AudioDecoder || !tracks[1] || !Source);
  const suits = hasDecoders && !WebCodecsPlayer.hasFailed && forced !== "mse";
  if (suits || forced === "webcodecs") return new WebCodecsPlayer(page, tracks);
  if (Source?.isTypeSupported(mediaType(tracks))) return new MediaSourcePlayer(page, tracks);
  throw new Error(`This browser cannot play ${mediaType(tracks)}. Try --codec mjpeg.`);
}
